"""Fault runs, the soak and the backlog drain: `python -m loadtest.faults`."""
