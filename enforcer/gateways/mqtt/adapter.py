"""Takes reports from a persistent session, and acknowledges each message only after its commit."""

import asyncio
import logging
from collections.abc import Sequence
from functools import partial

from enforcer.bus.broker import Broker, Connection, Incoming
from enforcer.bus.client import Client
from enforcer.bus.negotiation import require_features, version_5_found
from enforcer.bus.topics import Topics
from enforcer.delivery.backlog import OutboxBacklog
from enforcer.delivery.retrying import keep_trying
from enforcer.gateways.adapter import Adapter
from enforcer.gateways.health.registry import Health
from enforcer.gateways.mqtt.claims import Claimant
from enforcer.gateways.mqtt.decoding import Reject, too_late
from enforcer.gateways.mqtt.health import count_foreign, watch_reports
from enforcer.gateways.mqtt.intake import UsageBatch
from enforcer.gateways.mqtt.leases import Leases
from enforcer.gateways.mqtt.nodes import watch_nodes
from enforcer.gateways.mqtt.output import MqttOutput
from enforcer.gateways.mqtt.retirement import Retirement
from enforcer.gateways.mqtt.session import Session
from enforcer.gateways.mqtt.takeover import Takeover
from enforcer.pipeline.jobs import Job
from enforcer.pipeline.ledger import Ledger
from enforcer.rating.refusal import Refusal
from enforcer.redis_client.link import StoreUnavailable
from enforcer.store.rejections import OTHER, UNKNOWN
from enforcer.wire.reports import report_json

_log = logging.getLogger(__name__)


class MqttAdapter(Adapter):
    name = "mqtt"
    output: MqttOutput

    def __init__(
        self,
        ledger: Ledger,
        health: Health,
        broker: Broker,
        topics: Topics,
        worker: str,
        takeover_seconds: float = 15,
        gateways: Sequence[str] = (),
        only_counts_unknown: bool = False,
    ) -> None:
        self._only_counts_unknown = only_counts_unknown
        self._ledger = ledger
        self._health = health
        self._topics = topics
        self.leases = Leases(ledger.link, ledger.keys, worker, topics.prefix, gateways)
        # Two connections, because a full inbox stops reading and must not stop the decisions.
        self.output = MqttOutput(Client(broker, f"{self.leases.own}-out", persistent=False), topics)
        self._session = Session(
            self.output.client, topics, self.leases, ledger.metrics, takeover_seconds
        )
        claimant = Claimant(
            self._session, self.leases, ledger.metrics, self._take, takeover_seconds
        )
        self.takeover = Takeover(self._session, self.leases, claimant, takeover_seconds)
        self.retirement = Retirement(
            self._session, self.leases, self.takeover, claimant, takeover_seconds
        )
        self._batch_in_hand = asyncio.Lock()

    async def start(self) -> str:
        broker = self.output.client.broker
        await require_features(broker, f"{self.leases.own}-probe", self._topics.decision("0"))
        await self.output.client.connection()
        await self._session.start()
        return broker.address

    @property
    def ready(self) -> bool:
        return self._session.subscribed is not None and self.output.client.connected

    async def run(self) -> None:
        async with asyncio.TaskGroup() as tasks:
            tasks.create_task(keep_trying("subscribing", self._session.stay_subscribed))
            tasks.create_task(keep_trying("connecting to publish", self._stay_connected))
            tasks.create_task(keep_trying("taking reports", self._take_reports))
            tasks.create_task(self.takeover.run())
            tasks.create_task(watch_nodes(self.output.client, f"{self.leases.own}-node"))
            tasks.create_task(self._return_to_version_5())

    async def _stay_connected(self) -> None:
        raise await (await self.output.client.connection()).ending()

    async def _return_to_version_5(self) -> None:
        if await version_5_found(self.output.client.broker, f"{self.leases.own}-probe"):
            await self._session.client.close()
            await self.output.client.close()

    async def _take_reports(self) -> None:
        connection = await self._session.connection()
        following = self._new_batch()
        while not connection.failure:
            batch, following = following, self._new_batch()
            await batch.fill(connection)
            self._session.backlog.note_batch(batch.messages)
            has_backlog = connection.has_messages
            ahead = asyncio.create_task(following.read_ahead(connection)) if has_backlog else None
            try:
                await self._take_batch(connection, batch)
            finally:
                if ahead and not ahead.cancel():
                    ahead.result()
            self._session.backlog.note_commit()
        raise connection.failure

    def _new_batch(self, messages: Sequence[Incoming] = ()) -> UsageBatch:
        return UsageBatch(self._topics, self._ledger, messages)

    async def _take(self, connection: Connection, messages: list[Incoming]) -> None:
        await self._take_batch(connection, self._new_batch(messages))

    async def _take_batch(self, connection: Connection, batch: UsageBatch) -> None:
        async with self._batch_in_hand:
            with self._ledger.stalls.batch_in_hand(self.name):
                await self._commit(batch)
            connection.acknowledge(batch.messages)

    async def _commit(self, batch: UsageBatch) -> None:
        while part := batch.next_part():
            await self._settle(*part)

    async def _settle(self, jobs: list[Job], rejects: list[Reject]) -> None:
        ledger = self._ledger
        if rejects:
            ledger.metrics.count_refusals(reject.refusal for reject in rejects)
        foreign: list[Job] = []
        for job in await keep_trying("committing reports", partial(ledger.run, jobs)):
            if self._only_counts_unknown and job.refusal and _is_unknown(job.refusal):
                foreign.append(job)
            elif job.report and job.refusal:
                item = report_json(job.report, ledger.catalog)
                rejects.append(Reject(job.gateway, item, job.refusal))
        rejects += too_late(jobs, ledger.catalog)
        watch_reports(self._health, jobs, rejects)
        if foreign:
            ledger.metrics.foreign_reports.inc(len(foreign))
            count_foreign(self._health, foreign)
        if rejects:
            await self._keep(rejects)
            await keep_trying("publishing rejected reports", partial(self.output.reject, rejects))

    async def _keep(self, rejects: list[Reject]) -> None:
        """Tried once: good reports are waiting, and these are published in any case."""
        unknown = [each.json() for each in rejects if _is_unknown(each.refusal)]
        others = [each.json() for each in rejects if not _is_unknown(each.refusal)]
        for kind, payloads in ((UNKNOWN, unknown), (OTHER, others)):
            try:
                if payloads:
                    await self._ledger.rejections.add(kind, payloads)
            except StoreUnavailable as error:
                _log.warning("some rejected reports are not kept: %s", error)

    async def resend(self, numbers: list[str]) -> None:
        await OutboxBacklog(self._ledger).post_for_anyone(self.output.name, numbers)

    async def stop_intake(self) -> None:
        self._session.stopping = True
        await self._batch_in_hand.acquire()

    async def close(self) -> None:
        await self._session.close()
        await self.output.client.close()


def _is_unknown(refusal: Refusal) -> bool:
    return refusal.error == "unknown_subscriber"
