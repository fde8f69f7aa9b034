"""The `[diameter]` table of the settings file."""

from msgspec import Struct


class DiameterSettings(Struct, kw_only=True):
    listen: str
