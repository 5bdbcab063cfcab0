"""Project a grid of people, and count who will live in each zone and ecozone."""
