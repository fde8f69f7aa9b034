"""A plan's rules in plain sentences, to be held against its brochure. Start at `sections.py`."""
