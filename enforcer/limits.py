"""A bound on everything that comes from outside. Each is set well above real use."""

from typing import Final

MESSAGE_BYTES: Final = 16 * 1024 * 1024
ITEMS_IN_ARRAY: Final = 10_000
VALUES_IN_MESSAGE: Final = 1_000_000  # counted as commas and opening brackets
COMMAND_BYTES_IN_HAND: Final = 64 * 1024 * 1024
COUNTER: Final = 2**63 - 1
LATEST_TIME_MS: Final = 7_258_118_400_000  # 2200-01-01

NAME_CHARACTERS: Final = 128
SESSION_CHARACTERS: Final = 256
NOTE_CHARACTERS: Final = 500

SIMS_IN_ACCOUNT: Final = 1_000
STREAMS_IN_SIM: Final = 1024
ALIASES_IN_SIM: Final = 8
LOTS_IN_OPENING: Final = 1_000
PACKS_IN_OPENING: Final = 1_000
COMMAND_IDS_IN_PERIOD: Final = 10_000
COMMAND_IDS_IN_NUMBER: Final = 256

HISTORY_ENTRIES: Final = 200
HISTORY_DAYS: Final = 100
NOTICES_IN_SHARD: Final = 50_000
