"""Watches the other workers' leases, and drains the session of one that has stopped renewing.

- A lease has lapsed when it is the same at nine looks in a row, all of them made while this worker
  was subscribed and could write to Redis. So an outage that hit everyone makes nobody look dead.
- A session whose gateways would have no subscriber without it is not drained. The claimant stands
  in: it keeps the subscriptions and reads the queue, so the owner finds the rest of it in order.
- A drained session is kept, unsubscribed, in case the lull was a slow broker's. It is ended a week
  later, or when its name is retired. Until then it is drained again from time to time, because a
  worker that cannot reach Redis subscribes without its lease after the broker's restart.
"""

import asyncio
import logging
import time

from enforcer.bus.broker import Connection
from enforcer.bus.topics import ALL_GATEWAYS
from enforcer.errors import EnforcerError
from enforcer.gateways.mqtt.claims import Claimant, ClaimLost
from enforcer.gateways.mqtt.coverage import overlaps
from enforcer.gateways.mqtt.leases import Lease, Leases, State
from enforcer.gateways.mqtt.session import Session
from enforcer.redis_client.link import StoreUnavailable

_LOOKS = 8
_LOOKS_WHEN_DRAINED = 3 * _LOOKS
_MOST_DRAINS = 16
_MOST_DOUBLINGS = 6
_KEEP_MS = 7 * 86_400_000
_log = logging.getLogger(__name__)


class Takeover:
    def __init__(
        self, session: Session, leases: Leases, claimant: Claimant, seconds: float
    ) -> None:
        self._session = session
        self._leases = leases
        self._claimant = claimant
        self.look_seconds = seconds / _LOOKS
        self._seen: dict[str, tuple[Lease, int]] = {}  # and at how many looks it was unchanged
        self._looked_on: Connection | None = None
        self._claiming: set[str] = set()
        self._standing_in: set[str] = set()  # apart, so that they hold up no drain
        self._overlaps: set[str] = set()

    async def run(self) -> None:
        """Works until it is cancelled."""
        async with asyncio.TaskGroup() as tasks:
            while True:
                try:
                    await self._look()
                except StoreUnavailable as error:
                    _log.debug("renewing the lease: %s", error)  # the intake warns of Redis
                    self._seen = {}
                for client_id, (lease, looks) in self._seen.items():
                    if client_id in self._claiming or client_id in self._standing_in:
                        continue
                    if self._needs_stand_in(lease):
                        if self._is_due(lease, looks):
                            self._standing_in.add(client_id)
                            tasks.create_task(self._stand_in(lease))
                    elif len(self._claiming) < _MOST_DRAINS and self._may_drain(lease, looks):
                        self._claiming.add(client_id)
                        tasks.create_task(self._take_over(lease))
                pause = self.look_seconds
                await asyncio.sleep(pause if self._looked_on else pause / _LOOKS)

    async def _look(self) -> None:
        connection = self._session.subscribed
        if connection is None or connection is not self._looked_on:
            self._seen, self._looked_on = {}, connection
        # A worker that is cut off from the broker lets its lease lapse, and so is drained too.
        if self._session.client.connected:
            await self._session.renew()
        if connection:
            leases, before = await self._leases.read(), self._seen
            self._seen = {}
            for client_id, lease in leases.items():
                earlier, looks = before.get(client_id, (None, 0))
                self._seen[client_id] = lease, looks + 1 if lease == earlier else 0
            found = set(overlaps(self._leases.own_lease(), leases.values(), connection.shares))
            for warning in sorted(found - self._overlaps):
                _log.warning("%s", warning)
            self._overlaps = found

    @property
    def is_watching(self) -> bool:
        return self._looked_on is not None and not self._looked_on.failure

    def has_lapsed(self, lease: Lease) -> bool:
        seen, looks = self._seen.get(lease.client_id, (None, 0))
        return seen == lease and looks >= _LOOKS

    def is_relied_on(self, lease: Lease) -> bool:
        """Whether it may take gateways that this worker does not."""
        if lease.state == State.LEGACY:
            # Once its worker is upgraded, it has said in its own lease what it takes.
            names = {each.worker for each, _ in self._seen.values() if each.prefix}
            if lease.worker in names:
                return False
        elif lease.prefix != self._leases.prefix or not lease.is_subscribed:
            return False
        return not lease.takes_all or ALL_GATEWAYS not in self._leases.gateways

    def _needs_stand_in(self, lease: Lease) -> bool:
        """A session that takes all is left to a live worker that does too, which can drain it."""
        if not self.is_relied_on(lease):
            return False
        return not lease.takes_all or not any(
            other.takes_all and other.is_attended and looks < _LOOKS
            for client_id, (other, looks) in self._seen.items()
            if other.prefix == self._leases.prefix and client_id != lease.client_id
        )

    def _may_drain(self, lease: Lease, looks: int) -> bool:
        return not self.is_relied_on(lease) and self._is_due(lease, looks)

    def _is_due(self, lease: Lease, looks: int) -> bool:
        if lease.client_id == self._leases.own:
            return False
        if not lease.prefix:
            if lease.worker == self._leases.worker and not (lease.claim or lease.failed_drains):
                return True  # our own, from before the upgrade
            # Such a worker has no lease to show that it lives. It just takes its session back.
            return looks >= _LOOKS << min(lease.failed_drains, _MOST_DOUBLINGS)
        if looks < _LOOKS:
            return False
        if _has_expired(lease):
            return True
        if lease.prefix == self._leases.prefix:
            return lease.state != State.DRAINED or looks >= _LOOKS_WHEN_DRAINED
        return lease.is_subscribed and not self.is_in_use(lease.prefix)

    def is_in_use(self, prefix: str) -> bool:
        return any(
            lease.prefix == prefix and lease.state == State.RUNNING and looks < _LOOKS
            for lease, looks in self._seen.values()
        )

    async def _stand_in(self, lease: Lease) -> None:
        def is_needed() -> bool:
            # With no leases in sight, after an outage, nothing says that the need has passed.
            return not self._seen or self._needs_stand_in(lease)

        try:
            await self._claimant.stand_in(lease, is_needed)
        finally:
            self._standing_in.discard(lease.client_id)

    async def _take_over(self, lease: Lease) -> None:
        try:
            await self._claimant.drain(lease, lease, end=not lease.prefix or _has_expired(lease))
        except ClaimLost:
            pass
        except EnforcerError as error:
            _log.warning("gave up draining the session of worker %s: %s", lease.worker, error)
        finally:
            self._claiming.discard(lease.client_id)


def _has_expired(lease: Lease) -> bool:
    return 0 < lease.unsubscribed_ms < int(time.time() * 1000) - _KEEP_MS
