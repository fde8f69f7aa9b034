"""A gateway's session, whatever its protocol. There is no I/O here.

- A session is one of its SIM's attachments, so it is committed with the usage and follows the SIM
  to another number or account.
- Only its gateway's own word ends it. What we merely conclude makes it presumed gone, and its next
  report proves us wrong.
- A session on an APN outside the plan is never limited or blocked.
- It is due for a push while its gateway has not confirmed the speed that it should have.
"""

from collections.abc import Callable
from typing import Final, Generic, TypeVar

from librt.strings import BytesWriter

from enforcer.catalog.network import INTERNET
from enforcer.catalog.speed import FULL, Speed
from enforcer.catalog.units import FULL_SPEED, tier_name
from enforcer.pipeline.jobs import Scope
from enforcer.rating.events import LEFT_OUT
from enforcer.rating.state import Account, Sim
from enforcer.store.packing import Reader, put_int, put_signed, put_text
from enforcer.store.tariff_records import put_speed, take_speed

LIVE: Final = 0
ENDED: Final = 1
PRESUMED_GONE: Final = 2

_FORMAT: Final = 2
_NEW_FOR_US: Final = 60_000_000
_SILENT_AFTER_US: Final = 86_400_000_000
_INDEX_AGAIN_MS: Final = 7 * 86_400_000
_SHORTEST_JUDGED_MS: Final = 10_000
_BURST_BYTES: Final = 2 * 1024 * 1024
_LOWEST_HELD_BPS: Final = 1000  # many gateways count in kbit/s, and a block is their lowest rate


class UnreadableSession(Exception):
    """It is damaged, or a newer release wrote it."""


class Session:
    """A protocol adds its own fields, and stores them after these."""

    def __init__(self, key: str) -> None:
        self.key = key  # unique among the SIM's sessions of one protocol
        self.name = ""  # the number or alias by which its gateway first named the SIM
        self.number = ""  # the SIM's, when the session began
        self.via = ""  # the address or peer from which it was last heard
        self.state: int = LIVE
        self.began_ms = 0
        self.indexed_ms = 0
        self.rat: int = LEFT_OUT
        self.plmn: str | None = None
        self.apn: str = INTERNET
        # By our clock.
        self.heard_us = 0
        self.renewed_us = 0  # when its gateway may last have set it up afresh
        self.gone_us = 0
        # What the gateway is known to hold.
        self.told_version = 0
        self.told_speed: Speed = FULL
        self.takes_pushes = False  # it has acknowledged one since `renewed_us`
        # Usage under a limit that is still too brief to judge.
        self.watched_ms = 0
        self.watched_up_bytes = 0
        self.watched_down_bytes = 0

    def id(self) -> str:
        """As the session index knows it."""
        return self.key

    def gateway_names(self) -> list[str]:
        """Under which the session index lists it."""
        return []

    def looks_like(self, other: "Session") -> bool:
        """Whether a push would name both sessions alike. They have the same id."""
        return True

    def has_speed(self) -> bool:
        return True

    def has_apn(self) -> bool:
        return True

    def reports_usage(self) -> bool:
        """If not, its silence says nothing."""
        return True

    def release(self, scope: Scope) -> None:
        """Frees what a session holds that is presumed gone."""

    def is_outside_plan(self, account: Account | None) -> bool:
        if account is None or not self.has_apn():
            return False
        return not account.period.terms.covers_apn(self.apn)

    def speed(self, account: Account | None, sim: Sim) -> Speed:
        """The account is None once the SIM has left it."""
        return FULL if self.is_outside_plan(account) else sim.speed()

    def limit_version(self, account: Account, sim: Sim) -> int:
        """Of the decision that limits it, or zero."""
        return 0 if self.speed(account, sim).is_full else decision_version(sim)

    def is_due(self, account: Account | None, sim: Sim) -> bool:
        if self.state != LIVE:
            return False
        if self.is_outside_plan(account):
            return not self.told_speed.is_full
        return self.told_version != decision_version(sim) or self.told_speed != sim.speed()

    def note_told(self, version: int, speed: Speed) -> None:
        self.told_version, self.told_speed = version, speed

    def renew(self, now_us: int) -> None:
        """The gateway may have forgotten what it was told."""
        self.state, self.renewed_us = LIVE, now_us
        self.told_version, self.takes_pushes = 0, False

    def is_new(self, now_us: int) -> bool:
        """A gateway may deny a session that it has announced and not quite set up."""
        return not self.takes_pushes and now_us - self.renewed_us < _NEW_FOR_US

    def is_silent(self, now_us: int) -> bool:
        return now_us - self.heard_us > _SILENT_AFTER_US

    def presume_gone(self, scope: Scope, since_us: int) -> bool:
        """Returns False, and changes nothing, if it has ended or has been heard since."""
        if self.state == ENDED or self.heard_us > since_us:
            return False
        self.state, self.gone_us = PRESUMED_GONE, since_us
        self.release(scope)
        return True

    def is_index_stale(self, now_ms: int) -> bool:
        return now_ms - self.indexed_ms > _INDEX_AGAIN_MS

    def exceeds_limit(self, speed: Speed, up_bytes: int, down_bytes: int, gone_by_ms: int) -> bool:
        """Takes usage under a limit. True if either direction ran at over twice its own."""
        self.watched_up_bytes += up_bytes
        self.watched_down_bytes += down_bytes
        self.watched_ms += gone_by_ms
        if self.watched_ms < _SHORTEST_JUDGED_MS:
            return False
        up_is_over = _is_far_over(speed.up_bps, self.watched_up_bytes, self.watched_ms)
        down_is_over = _is_far_over(speed.down_bps, self.watched_down_bytes, self.watched_ms)
        self.watch_afresh(0)
        return up_is_over or down_is_over

    def watch_afresh(self, spare_bytes: int) -> None:
        self.watched_ms = 0
        self.watched_up_bytes = self.watched_down_bytes = -spare_bytes

    def put(self, out: BytesWriter) -> None:
        put_text(out, self.name)
        put_text(out, self.number)
        put_text(out, self.via)
        put_int(out, self.state)
        put_int(out, self.began_ms)
        put_int(out, self.indexed_ms)
        put_int(out, self.rat - LEFT_OUT)
        put_text(out, self.plmn or "")
        put_text(out, self.apn)
        put_int(out, self.heard_us)
        put_int(out, self.renewed_us)
        put_int(out, self.gone_us)
        put_int(out, self.told_version)
        put_speed(out, self.told_speed)
        put_int(out, int(self.takes_pushes))
        put_int(out, self.watched_ms)
        put_signed(out, self.watched_up_bytes)
        put_signed(out, self.watched_down_bytes)

    def take(self, source: Reader) -> None:
        self.name = source.take_text()
        self.number = source.take_text()
        self.via = source.take_text()
        self.state = source.take_int()
        self.began_ms = source.take_int()
        self.indexed_ms = source.take_int()
        self.rat = source.take_int() + LEFT_OUT
        self.plmn = source.take_text() or None
        self.apn = source.take_text()
        self.heard_us = source.take_int()
        self.renewed_us = source.take_int()
        self.gone_us = source.take_int()
        self.told_version = source.take_int()
        self.told_speed = take_speed(source)
        self.takes_pushes = source.take_int() != 0
        self.watched_ms = source.take_int()
        self.watched_up_bytes = source.take_signed()
        self.watched_down_bytes = source.take_signed()

    def take_format_1(self, record: bytes, sim: Sim) -> None:
        raise NotImplementedError

    def encoded(self) -> bytes:
        out = BytesWriter()
        put_int(out, _FORMAT)
        self.put(out)
        return out.getvalue()


def _is_far_over(speed_bps: int, size_bytes: int, span_ms: int) -> bool:
    allowed_bytes = max(speed_bps, _LOWEST_HELD_BPS) * span_ms // 8000
    return speed_bps != FULL_SPEED and size_bytes > 2 * allowed_bytes + _BURST_BYTES


def upload_tier(speed: Speed) -> str:
    return speed.tier() if speed.is_blocked else tier_name(speed.up_bps)


def decision_version(sim: Sim) -> int:
    return 0 if sim.decision is None else sim.decision.version


S = TypeVar("S", bound=Session)


class SessionTable(Generic[S]):
    """One protocol's sessions among a SIM's attachments."""

    def __init__(self, protocol: str, blank: Callable[[str], S]) -> None:
        self.protocol = protocol
        self.prefix = protocol + ":"
        self._blank = blank

    def decode(self, key: str, record: bytes, sim: Sim) -> S:
        """Raises UnreadableSession."""
        session = self._blank(key)
        try:
            if record[0] == _FORMAT:
                source = Reader(record, 1)
                session.take(source)
                source.finish()
            elif record[0] == 1:
                session.take_format_1(record, sim)
            else:
                raise UnreadableSession
        except (IndexError, ValueError, OverflowError, TypeError):
            raise UnreadableSession from None
        return session

    def records(self, sim: Sim) -> list[tuple[str, bytes]]:
        """Each session's key and record, with the ended ones first."""
        prefix, found = self.prefix, []
        for attachments in (sim.ended_attachments, sim.attachments):
            for name, record in attachments:
                if name.startswith(prefix):
                    found.append((name[len(prefix) :], record))
        return found

    def find(self, sim: Sim, key: str) -> S | None:
        """Raises UnreadableSession."""
        for its_key, record in self.records(sim):
            if its_key == key:
                return self.decode(key, record, sim)
        return None

    def readable(self, sim: Sim, but_key: str = "") -> list[S]:
        sessions = []
        for key, record in self.records(sim):
            if key != but_key:
                try:
                    sessions.append(self.decode(key, record, sim))
                except UnreadableSession:
                    continue
        return sessions

    def keep(self, sim: Sim, session: S) -> None:
        name = self.prefix + session.key
        _drop(sim, [name])
        if session.state == LIVE:
            sim.attachments = (*sim.attachments, (name, session.encoded()))
        else:
            sim.ended_attachments = (*sim.ended_attachments, (name, session.encoded()))

    def forget(self, sim: Sim, keys: list[str]) -> None:
        _drop(sim, [self.prefix + key for key in keys])


def _drop(sim: Sim, names: list[str]) -> None:
    sim.attachments = tuple([each for each in sim.attachments if each[0] not in names])
    if sim.ended_attachments:
        sim.ended_attachments = tuple([it for it in sim.ended_attachments if it[0] not in names])
