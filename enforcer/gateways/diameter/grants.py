"""Shares what a pool has left before its next change of speed among the sessions that draw on it.

The rule kept is: what the outstanding grants hold above the minimum fits in the pool's room. So
gateways that keep to their grants pass the change by at most one minimum grant each.

- A grant is a share of the room that no other grant holds, less what rounding may add.
- When no such room is left, a session gets the minimum and the larger grants are recalled.
- If even the minimum would break the rule, its answer waits for the recalled grants' reports.
- A grant is final only if it is the pool's one grant, and is sure to end in a block.
"""

from dataclasses import dataclass

from enforcer.gateways.diameter.sessions import SESSIONS, DiameterSession, Grant
from enforcer.gateways.diameter.settings import DiameterSettings
from enforcer.rating.headroom import (
    bytes_at_this_speed,
    is_blocked_within,
    may_change_speed,
    most_rounding_bytes,
)
from enforcer.rating.state import Account, Sim
from enforcer.rating.streams import find_stream

_RECALL_PATIENCE_MS = 3000  # well within the ten seconds that a gateway waits for an answer
_RECALL_AGAIN_MS = 60_000


@dataclass(slots=True)
class Holding:
    account: Account
    sim: Sim
    session: DiameterSession
    grant: Grant
    just_recalled: bool = False


class Pool:
    """The outstanding grants that can bring a change of speed nearer."""

    def __init__(
        self, account: Account, settings: DiameterSettings, own: tuple[Sim, DiameterSession] | None
    ) -> None:
        """`own` is a session that has changed since it was stored."""
        self._least_bytes = settings.min_grant_bytes
        self._most_bytes = settings.max_grant_bytes
        self._rounding_bytes = most_rounding_bytes(account)
        self._own_key = own[1].key if own else ""
        self.holdings: list[Holding] = []
        # SIMs on different radios meet their changes at different points; the nearest counts.
        self._room_bytes: int | None = None
        for sim in account.sims:
            if own and own[0] is sim:
                self._add(account, sim, [*SESSIONS.readable(sim, self._own_key), own[1]])
            elif sim.attachments:
                self._add(account, sim, SESSIONS.readable(sim))

    def _add(self, account: Account, sim: Sim, sessions: list[DiameterSession]) -> None:
        holdings = [
            Holding(account, sim, session, grant)
            for session in sessions
            for grant in session.grants.values()
            if may_change_speed(account, sim, session.apn, grant.service)
        ]
        self.holdings += holdings
        if holdings and (room := bytes_at_this_speed(account, sim)) is not None:
            self._room_bytes = room if self._room_bytes is None else min(room, self._room_bytes)

    def _includes(self, grant: Grant) -> bool:
        return any(each.grant is grant for each in self.holdings)

    def _unheld_bytes(self, room_bytes: int) -> int:
        held = sum([each.grant.size_bytes for each in self.holdings])
        return room_bytes - held - len(self.holdings) * self._rounding_bytes

    def enlarge(self, grant: Grant) -> None:
        """Brings a new grant of the minimum size up to its share."""
        if self._room_bytes is None or not self._includes(grant):
            grant.size_bytes = self._most_bytes
        else:
            share = (self._unheld_bytes(self._room_bytes) + grant.size_bytes) // len(self.holdings)
            grant.size_bytes = max(self._least_bytes, min(share, self._most_bytes))

    def is_final(self, grant: Grant) -> bool:
        """Another grant may come back unused, and then the pool would have more to give."""
        if self._room_bytes is None or grant.size_bytes < self._room_bytes:
            return False
        only = self.holdings[0]
        if len(self.holdings) > 1 or only.grant is not grant:
            return False
        stream = find_stream(only.sim, only.session.session_id(), grant.service)
        return (
            stream is not None
            and not only.session.is_outside_plan(only.account)
            and is_blocked_within(only.account, only.sim, stream, grant.size_bytes)
        )

    def larger_grants(self) -> list[Holding]:
        """Those above the minimum, if the grants together may reach past the change of speed."""
        if self._room_bytes is None or self._unheld_bytes(self._room_bytes) >= 0:
            return []
        return [each for each in self.holdings if each.grant.size_bytes > self._least_bytes]

    def recall(self, now_ms: int) -> list[Holding]:
        """Marks the larger grants. Returns those whose gateways are being asked to report."""
        larger = self.larger_grants()
        for each in larger:
            if now_ms - each.grant.recalled_ms >= _RECALL_AGAIN_MS:
                each.grant.recalled_ms, each.just_recalled = now_ms, True
                SESSIONS.keep(each.sim, each.session)
        return [each for each in larger if now_ms - each.grant.recalled_ms < _RECALL_PATIENCE_MS]

    def must_wait_for(self, recalled: list[Holding], grants: list[Grant]) -> bool:
        """A gateway may hold a session's next report until we answer, so that one is left out."""
        if self._room_bytes is None or all(each.session.key == self._own_key for each in recalled):
            return False
        excess = sum([each.grant.size_bytes - self._least_bytes for each in self.holdings])
        return excess > self._room_bytes and any(self._includes(grant) for grant in grants)
