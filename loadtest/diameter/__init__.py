"""Gx against the enforcer, and against a server that only decodes and answers."""
