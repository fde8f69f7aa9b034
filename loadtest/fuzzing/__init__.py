"""Fuzzes the decoders that we wrote. Each module states its contract, and asserts it."""
