"""Load tests, baselines and fault runs."""
