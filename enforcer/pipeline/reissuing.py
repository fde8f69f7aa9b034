"""What putting gateways right takes: every stored SIM, and a new decision for its speed."""

from collections.abc import AsyncIterator
from typing import NamedTuple

from enforcer.pipeline.jobs import Scope
from enforcer.pipeline.ledger import Ledger
from enforcer.rating.decisions import repeat_decision
from enforcer.rating.refusal import Refusal
from enforcer.rating.state import Sim
from enforcer.store.records import decode_account, decode_parked
from enforcer.store.scanning import scan_hash


class Page(NamedTuple):
    sims: list[Sim]
    are_members: bool
    unreadable: list[Refusal]


async def stored_sims(ledger: Ledger) -> AsyncIterator[Page]:
    """Numbers that left their account are included: their last decision lifted a limit."""
    for shard, keys in enumerate(ledger.keys):
        for key in (keys.accounts, keys.parked):
            async for records in scan_hash(ledger.link, shard, key):
                page = Page([], key == keys.accounts, [])
                for name, record in records.items():
                    try:
                        if page.are_members:
                            page.sims.extend(decode_account(name, record, ledger.catalog).sims)
                        else:
                            page.sims.append(decode_parked(name, record))
                    except Refusal as refusal:
                        page.unreadable.append(refusal)
                yield page


def reissue(cause: str, above_version: int, scope: Scope) -> None:
    account, calendar = scope.account, scope.catalog.calendar
    repeat_decision(account, scope.sim, calendar, scope.now_ms, cause, scope.effects)
    if decision := scope.sim.decision:
        decision.version = max(decision.version, above_version + 1)
