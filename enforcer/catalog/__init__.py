"""Offers as data: their schema, loading and checking."""
