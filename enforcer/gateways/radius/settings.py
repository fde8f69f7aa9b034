"""The `[radius]` table of the settings file."""

from msgspec import Struct


class RadiusSettings(Struct, kw_only=True):
    listen: str
