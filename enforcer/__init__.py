"""A real-time, network-side data-quota enforcer."""

__version__ = "0.1.0"
