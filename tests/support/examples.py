"""The example offers of the wider tariff language, and a service's clock on a day of its own."""

import time
from datetime import datetime
from pathlib import Path

from support.engine import local

EXAMPLES = Path(__file__).parents[1] / "replay/scenarios/tariffs/catalog"
TUESDAY_NOON = "2025-06-10 12:00"


def offset_to(warsaw_time=TUESDAY_NOON):
    """For a worker's `clock_offset`, so that no test meets a midnight by chance."""
    return datetime.fromisoformat(local(warsaw_time)).timestamp() - time.time()


def example_opening(account, plan, *numbers, **fields):
    """With no `cycle_day`, which an offer with its own period refuses."""
    named = {"account": account, "plan": plan, "subscribers": numbers}
    return {"type": "open_account", "activated": "2025-01-01", **named, **fields}


def purchase(account, pack, id="p1"):
    return {"type": "buy_pack", "account": account, "pack": pack, "id": id}
