from .link import Links as Links
from .link import link_names as link_names
