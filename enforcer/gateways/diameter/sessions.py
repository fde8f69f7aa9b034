"""A Gx, Gy or Sy session. Its key is the application's name, a colon and the Session-Id."""

from typing import Final

from librt.strings import BytesWriter

from enforcer.catalog.speed import Speed
from enforcer.gateways.diameter import codes, format_1
from enforcer.gateways.sessions.index import KEEP_ENDED_SECONDS
from enforcer.gateways.sessions.model import ENDED, LIVE, Session, SessionTable, decision_version
from enforcer.pipeline.jobs import Scope
from enforcer.rating.events import Report
from enforcer.rating.state import Account, Sim, Stream
from enforcer.rating.streams import find_stream
from enforcer.store.packing import Reader, put_bytes, put_int, put_text

_MOST_OF_APPLICATION: Final = 12  # a SIM has at most 11 bearers
_NUMBERS_KEPT: Final = 62
_ALL_SEEN: Final = 2**_NUMBERS_KEPT - 1


class Grant:
    def __init__(self, service: str, size_bytes: int) -> None:
        self.service = service
        self.size_bytes = size_bytes
        self.granted_ms = 0  # format 1 did not keep it
        self.ends_ms = 0  # the edge at which its gateway is to report
        self.limit_version = 0  # of the decision that limited the session then
        self.recalled_ms = 0  # when its gateway was asked to report


class DiameterSession(Session):
    def __init__(self, key: str) -> None:
        super().__init__(key)
        self.application = 0
        self.origin_host = ""
        self.origin_realm = ""
        self.origin_state = 0
        self.opening_id = 0  # the End-to-End Identifier of its first request, plus one
        self.counts_usage = False
        self.has_usage = False
        self.highest_number = -1
        self.seen_numbers = 0  # bit n stands for the number n below the highest
        self.report_asked_number = -1  # of the latest request whose answer asks for a report
        self.up_bps = 0  # as the gateway last asked
        self.down_bps = 0
        self.last_up_limit_bps = 0  # which the gateway may repeat as if it were asking
        self.last_down_limit_bps = 0
        self.bearer_qos = b""
        self.grants: dict[str, Grant] = {}
        self.refused_ms: dict[str, int] = {}  # on Gy, when each credit last got 4012
        # On Gx, the rule that blocks it. This is stored before the rule is sent.
        self.rule = ""
        self.may_hold_rule = False
        self.rule_removed_number = -1  # of the latest request whose answer removes it
        self.is_in_doubt = False  # its gateway has had two answers that differ, and keeps one

    def session_id(self) -> str:
        return self.key.partition(":")[2]

    def looks_like(self, other: Session) -> bool:
        return isinstance(other, DiameterSession) and other.origin_host == self.origin_host

    def has_speed(self) -> bool:
        return self.application != codes.GY

    def has_apn(self) -> bool:
        return self.application != codes.SY

    def reports_usage(self) -> bool:
        return self.counts_usage

    def is_due(self, account: Account | None, sim: Sim) -> bool:
        if self.state == LIVE and self.is_in_doubt:
            return True
        is_blocked = self.speed(account, sim).is_blocked
        if self.application == codes.GY:  # which has no speeds, but does block
            return self.state == LIVE and self.told_speed.is_blocked != is_blocked
        if self.state == LIVE and self.may_hold_rule and not is_blocked:
            return True
        return super().is_due(account, sim)

    def note_told(self, version: int, speed: Speed) -> None:
        if speed.is_blocked:
            self.may_hold_rule = len(self.rule) > 0
        elif version >= self.told_version or version == 0:  # or else a later block may be in place
            self.may_hold_rule = False
        super().note_told(version, speed)
        self.is_in_doubt = False
        self.note_limits(speed)

    def note_limits(self, speed: Speed) -> None:
        self.last_up_limit_bps = speed.up_bps or self.last_up_limit_bps
        self.last_down_limit_bps = speed.down_bps or self.last_down_limit_bps

    def take_rule(self, name: str) -> None:
        """One that may be installed stays, even if the setting has changed, until it is removed."""
        if not self.may_hold_rule:
            self.rule, self.may_hold_rule = name, len(name) > 0

    def release(self, scope: Scope) -> None:
        self.grants = {}
        for stream in self.streams(scope.sim):
            if not stream.closed:
                report = standing_report(scope, stream.session, stream.service)
                report.final = True
                scope.rate(report)

    def streams(self, sim: Sim) -> list[Stream]:
        """Only the application that counts usage has any."""
        session_id = self.session_id()
        return [each for each in sim.streams if self.counts_usage and each.session == session_id]

    def take_number(self, number: int) -> bool:
        """Returns False for a repeat. One too old to tell is taken for a repeat."""
        behind = self.highest_number - number
        if behind < 0:
            self.seen_numbers = (self.seen_numbers << min(-behind, _NUMBERS_KEPT)) & _ALL_SEEN
            self.highest_number, behind = number, 0
        elif behind >= _NUMBERS_KEPT or self.seen_numbers >> behind & 1:
            return False
        self.seen_numbers |= 1 << behind
        return True

    def take_numbers_up_to(self, number: int) -> None:
        self.highest_number, self.seen_numbers = number, _ALL_SEEN

    def put(self, out: BytesWriter) -> None:
        super().put(out)
        put_int(out, self.application)
        put_text(out, self.origin_host)
        put_text(out, self.origin_realm)
        put_int(out, self.origin_state)
        put_int(out, self.opening_id)
        put_int(out, int(self.counts_usage))
        put_int(out, int(self.has_usage))
        put_int(out, self.highest_number + 1)
        put_int(out, self.seen_numbers)
        put_int(out, self.report_asked_number + 1)
        put_int(out, self.up_bps)
        put_int(out, self.down_bps)
        put_int(out, self.last_up_limit_bps)
        put_int(out, self.last_down_limit_bps)
        put_bytes(out, self.bearer_qos)
        put_int(out, len(self.grants))
        for key, grant in self.grants.items():
            put_text(out, key)
            put_text(out, grant.service)
            put_int(out, grant.size_bytes)
            put_int(out, grant.granted_ms)
            put_int(out, grant.ends_ms)
            put_int(out, grant.limit_version)
            put_int(out, grant.recalled_ms)
        put_int(out, len(self.refused_ms))
        for key, refused_ms in self.refused_ms.items():
            put_text(out, key)
            put_int(out, refused_ms)
        put_text(out, self.rule)
        put_int(out, int(self.may_hold_rule))
        put_int(out, self.rule_removed_number + 1)
        put_int(out, int(self.is_in_doubt))

    def take(self, source: Reader) -> None:
        super().take(source)
        self.application = source.take_int()
        self.origin_host = source.take_text()
        self.origin_realm = source.take_text()
        self.origin_state = source.take_int()
        self.opening_id = source.take_int()
        self.counts_usage = source.take_int() != 0
        self.has_usage = source.take_int() != 0
        self.highest_number = source.take_int() - 1
        self.seen_numbers = source.take_int()
        self.report_asked_number = source.take_int() - 1
        self.up_bps = source.take_int()
        self.down_bps = source.take_int()
        self.last_up_limit_bps = source.take_int()
        self.last_down_limit_bps = source.take_int()
        self.bearer_qos = source.take_bytes()
        for _ in range(source.take_int()):
            key = source.take_text()
            grant = self.grants[key] = Grant(source.take_text(), source.take_int())
            grant.granted_ms = source.take_int()
            grant.ends_ms = source.take_int()
            grant.limit_version = source.take_int()
            grant.recalled_ms = source.take_int()
        for _ in range(source.take_int()):
            key = source.take_text()
            self.refused_ms[key] = source.take_int()
        self.rule = source.take_text()
        self.may_hold_rule = source.take_int() != 0
        self.rule_removed_number = source.take_int() - 1
        self.is_in_doubt = source.take_int() != 0
        if self.application not in codes.APPLICATION_NAMES:
            raise ValueError("no such application")

    def take_format_1(self, record: bytes, sim: Sim) -> None:
        fields = format_1.fields_of(record)
        self.application, self.via, self.origin_host, self.origin_realm = fields[:4]
        self.origin_state, heard_ms, _, ended, self.has_usage = fields[4:9]
        self.highest_number, self.seen_numbers, self.told_version = fields[9:12]
        self.rat, self.plmn, self.apn, self.up_bps, self.down_bps = fields[12:17]
        self.bearer_qos, grants = fields[17:]
        self.heard_us, self.state = 1000 * heard_ms, ENDED if ended else LIVE
        for key, (service, size_bytes, recalled_ms) in grants.items():
            grant = self.grants[key] = Grant(service, size_bytes)
            grant.recalled_ms = recalled_ms
        self.counts_usage = self.has_usage or len(self.grants) > 0
        if self.told_version == decision_version(sim):
            self.note_told(self.told_version, sim.speed())


SESSIONS: Final[SessionTable[DiameterSession]] = SessionTable("diameter", DiameterSession)


def make_room(sim: Sim, application: int, now_us: int) -> None:
    """Forgets sessions that ended long ago, and then those that were heard least lately."""
    forgotten, rivals = [], []
    for each in SESSIONS.readable(sim):
        if each.state == ENDED and now_us - each.heard_us >= KEEP_ENDED_SECONDS * 1_000_000:
            forgotten.append(each.key)
        elif each.application == application:
            rivals.append((each.state == LIVE, each.heard_us, each.key))
    if len(rivals) >= _MOST_OF_APPLICATION:
        forgotten.append(min(rivals)[2])
    if forgotten:
        SESSIONS.forget(sim, forgotten)


def standing_report(scope: Scope, session_id: str, service: str) -> Report:
    """One that adds nothing: a stream's marks are the session's running counters.

    Request numbers put our reports in order, so the stamp must not make one look late.
    """
    sim = scope.sim
    stream = find_stream(sim, session_id, service)
    time_ms = max(scope.now_ms, sim.latest_ms, 0 if stream else sim.forgotten_ms + 1)
    report = Report(sim.number, session_id, time_ms, 0, 0)
    if stream is not None:
        report.up, report.down = stream.up_mark, stream.down_mark
    report.service, report.restart = service, False
    return report
