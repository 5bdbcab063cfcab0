"""Link the places of two tables by name, with a review table for what is in doubt."""

from geo.linking.link import Links, link_names

__all__ = ["Links", "link_names"]
