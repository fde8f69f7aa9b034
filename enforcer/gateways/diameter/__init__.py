"""The Diameter adapter."""
