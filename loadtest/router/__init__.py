"""The load test of `enforcer gateway`."""
