"""Erases the pointers and spellings of aliases that no SIM has."""

from collections.abc import Collection

from enforcer.pipeline.ledger import Ledger


async def release_aliases(ledger: Ledger, aliases: Collection[str]) -> set[str]:
    """Returns those that are free. The others are another SIM's by now."""
    directory = ledger.directory
    places = await directory.locate_to_claim(aliases, aliases, ledger.catalog)
    free = {name: place for name, place in places.items() if not (place.sim or place.trouble)}
    # A join notes its spelling and then claims the pointer. If that claim beats our `forget`, we
    # note the spelling again; if not, the join fails and starts afresh.
    await directory.spellings.forget(name for name in free if free[name].pointer)
    taken = await directory.forget(free)
    await directory.spellings.note(taken)
    return free.keys() - taken
