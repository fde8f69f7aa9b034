"""Claims an absent worker's lease, and then drains its session or stands in for it.

- A claimant takes the lease by compare-and-set, and keeps changing the claim. So there is one
  claimant at a time, and if it dies its claim lapses like any lease.
- It gives up as soon as its claim or its connection is gone: the owner may be back.
"""

import logging
import time
from collections.abc import Awaitable, Callable

from msgspec.structs import replace

from enforcer.bus.broker import BrokerUnavailable, Connection
from enforcer.bus.client import Client
from enforcer.bus.negotiation import connect
from enforcer.bus.topics import Topics
from enforcer.errors import EnforcerError
from enforcer.gateways.mqtt.backlog import TICKS_IN_TAKEOVER
from enforcer.gateways.mqtt.coverage import in_words
from enforcer.gateways.mqtt.drain import Drain, Take, Taken
from enforcer.gateways.mqtt.leases import Lease, Leases, State, nonce
from enforcer.gateways.mqtt.session import Session
from enforcer.gateways.mqtt.subscriptions import is_plain
from enforcer.pipeline.metrics import Metrics

_MOST_TRIES_UNPROVEN = 3
_log = logging.getLogger(__name__)


class ClaimLost(EnforcerError):
    def __init__(self) -> None:
        super().__init__("its worker is back, or another has taken it over")


class _Claim:
    def __init__(self, leases: Leases, claimed: Lease, stored: Lease | None) -> None:
        self.was_held = False
        self._leases = leases
        self._claimed = claimed
        self._stored = stored

    async def store(self, new: Lease | None) -> None:
        if not await self._leases.swap(self._claimed.client_id, self._stored, new):
            raise ClaimLost
        self._stored, self.was_held = new, True

    async def keep(self) -> None:
        await self.store(replace(self._claimed, claim=nonce()))


class Claimant:
    def __init__(
        self,
        session: Session,
        leases: Leases,
        metrics: Metrics,
        take: Take,
        takeover_seconds: float,
    ) -> None:
        self._session = session
        self._leases = leases
        self._take = take
        self._tick_seconds = takeover_seconds / TICKS_IN_TAKEOVER
        self._drained = metrics.counter(
            "broker_sessions_drained", "Sessions of absent workers that this one has emptied"
        )

    async def stand_in(self, lease: Lease, is_needed: Callable[[], bool]) -> None:
        """Keeps the session's subscriptions, and takes its reports for as long as is needed."""
        claim = _Claim(self._leases, replace(lease, stand_in=self._leases.worker), lease)
        try:
            await claim.keep()
            try:
                exists = await self._read_for(lease, claim.keep, is_needed)
            except BrokerUnavailable as error:
                await claim.store(_failed(lease))
                _log.info("no longer standing in for worker %s: %s", lease.worker, error)
            else:
                await claim.store(replace(lease, claim=b"", stand_in="") if exists else None)
        except EnforcerError as error:
            if claim.was_held:
                _log.info("no longer standing in for worker %s: %s", lease.worker, error)

    async def _read_for(
        self, lease: Lease, keep_claim: Callable[[], Awaitable[None]], is_needed: Callable[[], bool]
    ) -> bool:
        """Returns False if an earlier release has left only the name, and no session."""
        connection = await connect(self._session.client.broker, lease.client_id, persistent=True)
        try:
            if not connection.session_present:
                if not lease.is_subscribed:
                    await connection.end_session()
                    return False
                self._session.note_loss(lease.worker)
            _log.warning(
                "worker %s is away; until it is back or retired, this one takes the reports of %s",
                lease.worker,
                in_words(lease.gateways),
            )
            drain = Drain(
                connection, self._session.topics, self._take, keep_claim, self._tick_seconds
            )
            drain.is_ours = drain.discards = True
            await drain.subscribe(lease.gateways)
            await drain.read_while(is_needed)
            return True
        finally:
            await connection.close()

    async def drain(self, lease: Lease, stored: Lease | None, end: bool) -> Taken | None:
        """`stored` is the lease as Redis has it. With `end`, the emptied session is ended too.

        Returns None if the broker has no such session of ours.
        """
        lease = replace(lease, stand_in="")
        claim = _Claim(self._leases, lease, stored)
        await claim.keep()
        try:
            taken = await self._drain(lease, claim.keep, end)
        except BrokerUnavailable:
            hopeless = lease.state == State.UNPROVEN and lease.failed_drains >= _MOST_TRIES_UNPROVEN
            await claim.store(None if stored is None or hopeless else _failed(lease))
            raise
        if end or taken is None:
            await claim.store(None)
        else:
            state = State.DRAINED if lease.prefix == self._leases.prefix else State.PARKED
            was_idle = lease.state == State.DRAINED and not taken.messages
            since_ms = (lease.unsubscribed_ms if was_idle else 0) or int(time.time() * 1000)
            await claim.store(replace(lease, state=state, claim=b"", unsubscribed_ms=since_ms))
        return taken

    async def _drain(
        self, lease: Lease, keep_claim: Callable[[], Awaitable[None]], end: bool
    ) -> Taken | None:
        connection = await connect(self._session.client.broker, lease.client_id, persistent=True)
        try:
            if not connection.session_present:
                await keep_claim()
                await connection.end_session()  # the one that we have just made
                if lease.is_subscribed:
                    self._session.note_loss(lease.worker)
                return None
            drain = await self._empty(connection, lease, keep_claim, end)
            if not drain.is_ours:
                return None
            if end:
                await keep_claim()
                await connection.end_session()
        finally:
            await connection.close()
        self._note_end(lease, drain.taken, end)
        return drain.taken

    async def _empty(
        self,
        connection: Connection,
        lease: Lease,
        keep_claim: Callable[[], Awaitable[None]],
        end: bool,
    ) -> Drain:
        topics = Topics(lease.prefix or self._leases.prefix)
        take = self._take if topics == self._session.topics else None
        drain = Drain(connection, topics, take, keep_claim, self._tick_seconds)
        drain.is_ours = bool(lease.prefix) or lease.state == State.LEGACY
        drain.discards = end
        own = self._session.subscribed  # only its SUBACK may have shown that nothing is shared
        if not (own or connection).shares:
            connection.shares = False
            if lease.is_subscribed:
                # RabbitMQ 3.10 ends only a subscription that was made on the same connection.
                await drain.subscribe(lease.subscriptions)
        is_plain_at_all = any(is_plain(connection, each) for each in lease.subscriptions)
        if is_plain_at_all and take and lease.state != State.DRAINED:
            witness = Client(self._session.client.broker, f"{lease.client_id}-witness", False)
            await drain.catch_up(lease.subscriptions, witness)
        await drain.finish(lease.subscriptions)
        return drain

    def _note_end(self, lease: Lease, taken: Taken, ended: bool) -> None:
        if lease.prefix not in ("", self._leases.prefix):
            if not ended:
                text = "worker %s is unsubscribed from the prefix %s; its queue there is not rated"
                _log.warning(text, lease.worker, lease.prefix)
        elif lease.state != State.DRAINED or taken.messages:
            self._drained.inc()
            text = "drained the session %s of worker %s; messages taken: %d"
            _log.info(text, lease.client_id, lease.worker, taken.messages)
        if taken.discarded:
            text = "discarded %d messages that were queued for worker %s on another topic prefix"
            _log.warning(text, taken.discarded, lease.worker)


def _failed(lease: Lease) -> Lease:
    return replace(lease, claim=b"", stand_in="", failed_drains=lease.failed_drains + 1)
