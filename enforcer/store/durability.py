"""The `[durability]` table of the settings file."""

from msgspec import Struct


class Durability(Struct, kw_only=True):
    pass
