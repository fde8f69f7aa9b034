"""`enforcer retire`: takes what is queued for a worker that is gone, and forgets its name."""

import asyncio
import logging

from msgspec.structs import replace

from enforcer.bus.broker import BrokerUnavailable
from enforcer.gateways.mqtt.backlog import TICKS_IN_TAKEOVER
from enforcer.gateways.mqtt.claims import Claimant, ClaimLost
from enforcer.gateways.mqtt.coverage import in_words, uncovered
from enforcer.gateways.mqtt.drain import Taken
from enforcer.gateways.mqtt.leases import Lease, Leases, State
from enforcer.gateways.mqtt.session import Session
from enforcer.gateways.mqtt.takeover import Takeover
from enforcer.rating.refusal import Refusal

_log = logging.getLogger(__name__)


class Retirement:
    def __init__(
        self,
        session: Session,
        leases: Leases,
        takeover: Takeover,
        claimant: Claimant,
        takeover_seconds: float,
    ) -> None:
        self._session = session
        self._leases = leases
        self._takeover = takeover
        self._claimant = claimant
        self._tick_seconds = takeover_seconds / TICKS_IN_TAKEOVER

    async def retire(self, worker: str) -> Taken:
        """Ends all the sessions of this name. It can be called again after any failure."""
        if worker == self._leases.worker:
            raise _running(worker)
        stored = await self._once_released(worker)
        for prefix in {lease.prefix for lease in stored.values()} - {"", self._leases.prefix}:
            if self._takeover.is_in_use(prefix):  # we would discard what those workers can rate
                raise Refusal("conflict", f"ask a worker whose topic_prefix is {prefix}")
        await self._require_other_subscribers(stored)
        possible = [Lease(worker, prefix, State.UNPROVEN) for prefix in (self._leases.prefix, "")]
        leases = {lease.client_id: lease for lease in possible} | stored
        total, known = Taken(), any(lease.state != State.UNPROVEN for lease in stored.values())
        for client_id, lease in leases.items():
            if taken := await self._retire_session(lease, stored.get(client_id)):
                known = True
                total.messages += taken.messages
                total.discarded += taken.discarded
        if not (await self._leases.forget_name(worker) or known):
            raise Refusal("invalid", f"neither Redis nor the broker knows a worker named {worker}")
        _log.info("worker %s is retired", worker)
        return total

    async def _require_other_subscribers(self, retiring: dict[str, Lease]) -> None:
        others = [
            lease
            for client_id, lease in (await self._leases.read()).items()
            if lease.prefix == self._leases.prefix and client_id not in retiring
        ]
        for lease in filter(self._takeover.is_relied_on, retiring.values()):
            if left := uncovered(lease.gateways, others):
                remedy = (
                    f"start {lease.worker} once with `gateways` that other workers have too"
                    if lease.takes_all
                    else "add them to a running worker's `gateways`"
                )
                raise Refusal(
                    "conflict",
                    f"without worker {lease.worker}, nobody would take the reports of "
                    f"{in_words(left)}; first {remedy}",
                )

    async def _retire_session(self, lease: Lease, stored: Lease | None) -> Taken | None:
        while True:
            try:
                return await self._claimant.drain(lease, stored, end=True)
            except ClaimLost:  # to its owner, which is refused below, or to a drainer
                stored = (await self._once_released(lease.worker)).get(lease.client_id)
                lease = stored or replace(lease, state=State.UNPROVEN)
            except BrokerUnavailable as error:
                await asyncio.sleep(self._takeover.look_seconds)
                if not self._takeover.is_watching:
                    raise
                cause = f"worker {lease.worker} seems to be running and to have taken its session"
                raise Refusal("conflict", f"{cause} back; stop it first ({error})") from error

    async def _once_released(self, worker: str) -> dict[str, Lease]:
        """Its leases, once each is given up or has lapsed. Refuses if the worker shows life."""
        beats: dict[str, bytes] = {}
        while True:
            if not self._session.subscribed:
                raise self._session.client.broker.unavailable("this worker is not subscribed")
            await self._session.renew()  # or no lease would ever be seen to lapse
            leases = {
                at: it for at, it in (await self._leases.read()).items() if it.worker == worker
            }
            waiting = False
            for client_id, lease in leases.items():
                running = lease.state == State.RUNNING
                if beats.setdefault(client_id, lease.beat) != lease.beat and running:
                    raise _running(worker)
                # A stand-in would never let go by itself.
                if (running or lease.claim) and not lease.stand_in:
                    waiting |= not self._takeover.has_lapsed(lease)
            if not waiting:
                return leases
            await asyncio.sleep(self._tick_seconds)


def _running(worker: str) -> Refusal:
    return Refusal("conflict", f"worker {worker} is running; stop it first")
