"""The RADIUS adapter."""
