"""SIMs joining and leaving accounts.

A SIM's streams, radio and zone follow it to another account or number. Decisions stay with the
number, so that their versions keep rising, and so do its command ids.
"""

from collections.abc import Iterable

from enforcer import limits
from enforcer.catalog.speed import FULL
from enforcer.rating.context import Context
from enforcer.rating.decisions import release
from enforcer.rating.events import Decision
from enforcer.rating.refusal import Refusal
from enforcer.rating.shares import end_share
from enforcer.rating.state import Account, Sim
from enforcer.rating.streams import count_as_forgotten


def require_free(names: Iterable[str], context: Context) -> None:
    for name in names:
        if name in context.names_in_use:
            raise Refusal("conflict", f"{name} is already in an account")


def check_sim_count(count: int) -> None:
    if count > limits.SIMS_IN_ACCOUNT:
        raise Refusal("not_allowed", f"an account holds at most {limits.SIMS_IN_ACCOUNT} SIMs")


def check_alias_count(count: int) -> None:
    if count > limits.ALIASES_IN_SIM:
        raise Refusal("not_allowed", f"a SIM has at most {limits.ALIASES_IN_SIM} aliases")


def join(account: Account, number: str, context: Context) -> None:
    sim = context.parked.get(number) or Sim(number, [])
    sim.joined_ms = context.now_ms
    sim.suspended = False
    sim.notified_speeds = ()
    sim.notified_roaming_percent = 0
    sim.place = len(account.sims)
    account.sims.append(sim)


def erased(number: str, last_version: int) -> Sim:
    """Stands in for its parked SIM, so that the number's versions go on rising."""
    sim = Sim(number, [])
    sim.decision = Decision(number, last_version, last_version, FULL, 0, "removed")
    return sim


def add(account: Account, number: str, context: Context) -> None:
    require_free([number], context)
    check_sim_count(len(account.sims) + 1)
    join(account, number, context)


def remove(account: Account, sim: Sim, cause: str, context: Context) -> None:
    if account.is_main(sim):
        account.has_main_sim = account.is_main_suspended = False
    del account.sims[sim.place]
    for later in account.sims[sim.place :]:
        later.place -= 1
    sim.aliases, sim.place, sim.own_limits, sim.override = (), 0, None, None
    end_share(account, sim)
    _depart(sim, cause, context)


def set_suspended(account: Account, sim: Sim, suspended: bool) -> None:
    sim.suspended = suspended
    if account.is_main(sim):
        account.is_main_suspended = suspended


def renumber(sim: Sim, number: str, context: Context) -> None:
    require_free([number], context)
    old = Sim(sim.number, [])
    old.decision, old.moves, old.command_ids = sim.decision, sim.moves, sim.command_ids
    count_as_forgotten(old, sim)
    old.ported_to, sim.ported_to = number, ""
    _depart(old, "port_number", context)
    earlier = context.parked.get(number) or Sim(number, [])
    sim.number, sim.decision, sim.moves = number, earlier.decision, earlier.moves
    sim.command_ids = earlier.command_ids
    count_as_forgotten(sim, earlier)


def _depart(sim: Sim, cause: str, context: Context) -> None:
    release(sim, context.now_ms, cause, context.effects)
    sim.moves += 1
    context.departed.append(sim)


def add_aliases(sim: Sim, aliases: list[str], context: Context) -> None:
    new = [alias for alias in aliases if alias not in sim.aliases]
    require_free(new, context)
    check_alias_count(len(sim.aliases) + len(new))
    sim.aliases = (*sim.aliases, *new)
