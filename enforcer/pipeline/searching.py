"""Finds SIMs by a whole number or alias, and accounts by the beginning of their names."""

import asyncio
import contextlib

from enforcer.pipeline.ledger import Ledger
from enforcer.rating.commands import alias
from enforcer.rating.refusal import Refusal
from enforcer.store.indexes import account_in, folded, read_names
from enforcer.store.keys import SHARDS
from enforcer.store.rosters import read_rosters
from enforcer.wire.questions import Match
from enforcer.wire.values import read_subscriber


async def search(ledger: Ledger, text: str, limit: int) -> tuple[list[Match], bool]:
    """SIMs come before accounts. Also returns whether there are more."""
    readings = {text, text.strip()}
    if text.startswith(" "):  # a plus that was not escaped in the URL
        readings.add("+" + text[1:].rstrip())
    sims, accounts = await asyncio.gather(
        _find_sims(ledger, readings), _find_accounts(ledger, readings, limit + 1)
    )
    matches = list(dict.fromkeys([*sims, *accounts]))
    return matches[:limit], len(matches) > limit


async def _find_sims(ledger: Ledger, readings: set[str]) -> list[Match]:
    directory, names = ledger.directory, set()
    for text in readings:
        number = text.lower().removeprefix("tel:")
        for spelling in (number, number.removeprefix("0")):  # a trunk prefix, or half of 00
            with contextlib.suppress(Refusal):
                names.add(read_subscriber(spelling, ledger.catalog))
        if (digits := "".join(text.split())).isdigit():
            names.add(alias("imsi", digits))
    user_names = [alias("user_name", text) for text in readings]
    names.update(user_names, *(await directory.spellings.of(user_names)).values())
    matches = []
    for name, place in sorted((await directory.locate(names, ledger.catalog)).items()):
        if place.sim:
            matches.append(Match(place.account_id, place.sim.number))
        elif place.trouble and place.account_id:  # opening it will say what is wrong
            matches.append(Match(place.account_id, name if name.isdigit() else None))
    return matches


async def _find_accounts(ledger: Ledger, readings: set[str], most: int) -> list[Match]:
    """Each with its first SIM."""
    entries: set[bytes] = set()
    for prefix in {folded(text) for text in readings}:
        starts = dict.fromkeys(range(SHARDS), prefix)
        entries.update(*await read_names(ledger.link, ledger.keys, starts, most, prefix))
    ids = [account_in(entry) for entry in sorted(entries)[:most]]
    rosters = await read_rosters(ledger.link, ledger.keys, ids)
    numbers = {each: roster.numbers() for each, roster in rosters.items()}
    return [Match(each, next(iter(numbers.get(each, [])), None)) for each in ids]
