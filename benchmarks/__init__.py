"""Speed, memory and long accuracy checks. Run one with ``python -m benchmarks.NAME``."""
