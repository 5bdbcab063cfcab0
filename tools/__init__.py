"""Programs that build parts of the project. Run one with ``python -m tools.NAME``."""
