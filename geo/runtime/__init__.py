"""How long jobs run: progress, parallel tasks and memory limits."""
