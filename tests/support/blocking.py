"""The shipped catalogue, with small offers that block or have a slower upload."""

import shutil

from enforcer.catalog.loading import bundled_config
from support.offers import bucket, limit, pack, write_catalog

PAIR = {"down": "2 Mb/s", "up": "500 kb/s"}
_BUCKETS = {
    "prepaid": [bucket("base", "10 MB")],
    "daily": [bucket("base", "10 MB", lasts="1 day")],
    "steps": [bucket("even", "10 MB", speed="2 Mb/s"), bucket("uneven", "10 MB", speed=PAIR)],
    "slow-upload": [bucket("base", "100 GB", speed={"down": "full", "up": "64 kb/s"})],
    "nightly": [bucket("night", hours="23:00-07:00"), bucket("base")],
    "refilling": [bucket("base", "10 MB"), pack("refill", "20 MB", auto=2)],
    "day-passes": [pack("day", "500 MB", auto=1, lasts="24 hours")],
    "capped": [bucket("base")],
}
_LIMITS = {"capped": [limit("cap", "30 MB", "blocked", per_sim=True)]}


def write_blocking_catalog(folder):
    """Each has one plan of its own name, and ends in a block that the pack "pass" lifts."""
    offers = [
        {
            "name": name,
            "floor": "blocked",
            "excluded_apns": ["ims"],
            "plans": {name: {"additional_sims": 1}},
            "buckets": [pack("pass", "50 MB", lasts="2 hours"), *buckets],
            "limits": _LIMITS.get(name),
        }
        for name, buckets in _BUCKETS.items()
    ]
    write_catalog(folder, *offers)
    shutil.copytree(bundled_config() / "offers", folder / "offers", dirs_exist_ok=True)
    return folder


def a_pass(account, purchase="first"):
    return {"type": "buy_pack", "account": account, "pack": "pass", "id": purchase}
