"""The AVPs of our answers and of our own requests on Gx, Gy and Sy."""

from datetime import UTC, datetime
from functools import lru_cache

from enforcer.catalog.speed import FULL, Speed
from enforcer.gateways.diameter import codes
from enforcer.gateways.diameter.requests import INITIAL, TERMINATION, WHOLE_SESSION, Request
from enforcer.gateways.diameter.sessions import DiameterSession
from enforcer.gateways.diameter.settings import DiameterSettings
from enforcer.gateways.diameter.transaction import Outcome
from enforcer.gateways.sessions.model import LIVE, upload_tier

_QOS_CHANGE, _RAT_CHANGE, _PLMN_CHANGE, _REVALIDATION_TIMEOUT, _USAGE_REPORT = 1, 2, 4, 17, 33
_CHANGE_IN_RAT, _CHANGE_IN_MCC = 4, 30
_RELEASES_8_TO_10 = 0b1011  # without these features a gateway assumes Release 7, which has no usage

_CONTEXT_TRIGGERS = b"".join(map(codes.EVENT_TRIGGER, (_QOS_CHANGE, _RAT_CHANGE, _PLMN_CHANGE)))
_USAGE_TRIGGERS = codes.EVENT_TRIGGER(_USAGE_REPORT) + codes.EVENT_TRIGGER(_REVALIDATION_TIMEOUT)
_GY_TRIGGERS = codes.TRIGGER.holding(*map(codes.TRIGGER_TYPE, (_CHANGE_IN_RAT, _CHANGE_IN_MCC)))
_SESSION_LEVEL = codes.USAGE_MONITORING_LEVEL(0)
_REPORT_REQUIRED = codes.USAGE_MONITORING_REPORT(0)
_AUTHORIZE_ONLY = codes.RE_AUTH_REQUEST_TYPE(0)
_GRANTED = codes.RESULT_CODE(2001)
_CREDIT_LIMIT_REACHED = codes.RESULT_CODE(4012)
_THEN_TERMINATE = codes.FINAL_UNIT_INDICATION.holding(codes.FINAL_UNIT_ACTION(0))
_FAILOVER_SUPPORTED = codes.CC_SESSION_FAILOVER(1)
_FAILURE_HANDLING = {
    name: codes.CREDIT_CONTROL_FAILURE_HANDLING(value)
    for value, name in enumerate(("terminate", "continue", "retry_and_terminate"))
}


class Messages:
    def __init__(self, settings: DiameterSettings) -> None:
        self._settings = settings
        self._monitoring_key = codes.MONITORING_KEY(settings.monitoring_key.encode())

    def answer(self, request: Request, outcome: Outcome) -> list[bytes]:
        if request.stage == TERMINATION:
            return []
        if request.application == codes.GX:
            return self._gx_answer(request, outcome)
        if request.application == codes.GY:
            return self._gy_answer(request, outcome)
        unknown = [_counter(name, "unknown") for name in request.other_counters]
        return [*self._tiers(outcome.speed or FULL), *unknown]

    def change(self, session: DiameterSession, speed: Speed) -> tuple[int, list[bytes]]:
        """The command and AVPs that tell a session its speed and ask for its usage."""
        parts = [
            codes.DESTINATION_REALM(session.origin_realm.encode()),
            codes.DESTINATION_HOST(session.origin_host.encode()),
            codes.AUTH_APPLICATION_ID(session.application),
        ]
        if session.application == codes.SY:
            return codes.SPENDING_STATUS_NOTIFICATION, [*parts, *self._tiers(speed)]
        parts.append(_AUTHORIZE_ONLY)
        if session.application == codes.GX:
            if session.may_hold_rule:
                parts.append(_rule(session.rule, speed.is_blocked))
            parts += self._speed(session, speed)
            if session.grants:
                monitor = codes.USAGE_MONITORING_INFORMATION
                parts.append(monitor.holding(self._monitoring_key, _REPORT_REQUIRED))
        return codes.RE_AUTH, parts

    def _gx_answer(self, request: Request, outcome: Outcome) -> list[bytes]:
        """Holds everything each time, so that no lost answer or RAR leaves a gateway wrong."""
        session = outcome.session
        parts = [_CONTEXT_TRIGGERS, *self._speed(session, outcome.speed)]
        if outcome.installs_rule or outcome.removes_rule:
            parts.append(_rule(session.rule, outcome.installs_rule))
        if request.stage == INITIAL and request.features is not None:
            parts.append(_features(request.features & _RELEASES_8_TO_10))
        if request.counts_usage and session.state == LIVE:
            monitor = [
                self._monitoring_key,
                _units(self._granted(session, WHOLE_SESSION)),
                _SESSION_LEVEL,
            ]
            if request.number == session.report_asked_number:
                monitor.append(_REPORT_REQUIRED)
            parts += _USAGE_TRIGGERS, codes.USAGE_MONITORING_INFORMATION.holding(*monitor)
            if outcome.edge_ms:
                parts.append(_revalidation(outcome.edge_ms + outcome.revalidation_delay_ms))
        return parts

    def _gy_answer(self, request: Request, outcome: Outcome) -> list[bytes]:
        seconds = self._settings.validity_seconds
        if outcome.edge_ms:
            seconds = max(1, min(seconds, (outcome.edge_ms - outcome.now_ms) // 1000))
        validity = codes.VALIDITY_TIME(seconds)
        parts: list[bytes] = []
        if request.stage == INITIAL:
            parts += _FAILOVER_SUPPORTED, _FAILURE_HANDLING[request.gateway.failure_handling]
        for credit in request.credits:
            members = [credit.identifiers, _GRANTED]
            if outcome.is_blocked:
                if credit.key == WHOLE_SESSION:  # which has no result code of its own
                    return [*parts, _THEN_TERMINATE, validity]
                members = [credit.identifiers, validity, _CREDIT_LIMIT_REACHED]
            elif credit.wants_grant and outcome.session.state == LIVE:
                size_bytes = self._granted(outcome.session, credit.key)
                units = _units(size_bytes)
                final = [_THEN_TERMINATE] * (credit.key == outcome.final_key)
                if credit.key == WHOLE_SESSION:
                    return [*parts, units, *final, validity]
                # Small, because what is used while the report is under way has no grant yet.
                threshold = _threshold(min(size_bytes // 10, self._settings.min_grant_bytes))
                members = [units, credit.identifiers, validity, _GRANTED, *final, _GY_TRIGGERS]
                members += [] if final else [threshold]  # there is nothing to ask for early
            if credit.key != WHOLE_SESSION:
                parts.append(codes.MULTIPLE_SERVICES_CREDIT_CONTROL.holding(*members))
        return parts

    def _granted(self, session: DiameterSession, key: str) -> int:
        """What is not counted is granted freely."""
        grant = session.grants.get(key)
        return grant.size_bytes if grant else self._settings.max_grant_bytes

    def _speed(self, session: DiameterSession, speed: Speed | None) -> list[bytes]:
        """A limit never raises the subscription's own rate."""
        parts = []
        if speed is not None:
            top_bps = self._settings.top_speed_bps
            up_bps, down_bps = session.up_bps or top_bps, session.down_bps or top_bps
            up_bps = min(up_bps, speed.up_bps or up_bps)
            parts.append(_rates(up_bps, min(down_bps, speed.down_bps or down_bps)))
        if session.bearer_qos:
            parts.append(codes.DEFAULT_EPS_BEARER_QOS.holding(session.bearer_qos))
        return parts

    def _tiers(self, speed: Speed) -> list[bytes]:
        """Of the download, and of the upload if that has a counter."""
        tiers = speed.tier(), upload_tier(speed)
        return list(map(_counter, self._settings.policy_counters, tiers))


def _rule(name: str, installs: bool) -> bytes:
    change = codes.CHARGING_RULE_INSTALL if installs else codes.CHARGING_RULE_REMOVE
    return change.holding(codes.CHARGING_RULE_NAME.holding(name.encode()))


@lru_cache(maxsize=256)
def _rates(up_bps: int, down_bps: int) -> bytes:
    return codes.QOS_INFORMATION.holding(
        codes.APN_AGGREGATE_MAX_BITRATE_UL(up_bps), codes.APN_AGGREGATE_MAX_BITRATE_DL(down_bps)
    )


@lru_cache(maxsize=16)
def _units(size_bytes: int) -> bytes:
    return codes.GRANTED_SERVICE_UNIT.holding(codes.CC_TOTAL_OCTETS(size_bytes))


@lru_cache(maxsize=16)
def _threshold(size_bytes: int) -> bytes:
    return codes.VOLUME_QUOTA_THRESHOLD(min(size_bytes, 2**32 - 1))


@lru_cache(maxsize=1024)
def _revalidation(time_ms: int) -> bytes:
    return codes.REVALIDATION_TIME(datetime.fromtimestamp(time_ms // 1000, UTC))


def _features(features: int) -> bytes:
    return codes.SUPPORTED_FEATURES.holding(
        codes.VENDOR_ID(codes.TGPP), codes.FEATURE_LIST_ID(1), codes.FEATURE_LIST(features)
    )


def _counter(name: str, status: str) -> bytes:
    return codes.POLICY_COUNTER_STATUS_REPORT.holding(
        codes.POLICY_COUNTER_IDENTIFIER(name), codes.POLICY_COUNTER_STATUS(status)
    )
