"""What a Gx, Gy or Sy request says, checked and in one form."""

import re
from dataclasses import dataclass, field

from enforcer.catalog.model import Catalog
from enforcer.catalog.network import OTHER_RAT, RAT_BY_3GPP_CODE, RAT_BY_NAME, apn_named
from enforcer.catalog.speed import Speed
from enforcer.gateways.diameter import codes
from enforcer.gateways.diameter.codec import RETRANSMITTED, Group, Message
from enforcer.gateways.diameter.node import Capabilities, host_name
from enforcer.gateways.diameter.results import BadMessage, Fault, Result
from enforcer.gateways.diameter.settings import MOST_BYTES, DiameterSettings, Peer
from enforcer.gateways.stations import is_address, number_in
from enforcer.limits import NAME_CHARACTERS, SESSION_CHARACTERS
from enforcer.rating.commands import alias
from enforcer.rating.events import LEFT_OUT

INITIAL, UPDATE, TERMINATION = 1, 2, 3
WHOLE_SESSION = ""  # the key of a credit that is not for one rating group
MOST_CREDITS = 32

_COMMANDS = {
    codes.GX: (codes.CREDIT_CONTROL,),
    codes.GY: (codes.CREDIT_CONTROL,),
    codes.SY: (codes.SPENDING_LIMIT, codes.SESSION_TERMINATION),
}
_E164, _IMSI = 0, 1
_RATS = {1000: "3g", 1001: "2g", 1003: "3g", 1004: "lte", 1005: "lte", 1006: "5g", 1007: "lte"}
_REVALIDATION_TIMEOUT = 17
_GIVING_UP = {1, 2}  # the reporting reasons QHT and FINAL
_MOST_BEARER_QOS_BYTES = 256
_IMSI_DIGITS = re.compile(r"[0-9]{6,15}")
_PLMN_DIGITS = re.compile(r"[0-9]{5,6}")


@dataclass(slots=True, eq=False)
class Credit:
    """What one rating group, or the whole session, reports and asks for."""

    key: str
    service: str = ""
    up: int = 0
    down: int = 0
    ends_grant: bool = True
    wants_grant: bool = True
    identifiers: bytes = b""  # the AVPs that name it in an answer


@dataclass(slots=True)
class Request:
    application: int
    session_id: str
    key: str  # the application's name, a colon and the Session-Id
    stage: int
    peer: str  # whose connection it came over
    gateway: Peer  # whose settings hold: the sender's if it is listed, or else its relay's
    origin_host: str
    origin_realm: str
    origin_state: int
    names: list[str]  # of the SIM, in the order to try them
    arrived_us: int
    number: int | None = None  # Sy numbers no request
    opening_id: int = 0  # as on a session; zero if it is marked as sent again
    counts_usage: bool = False
    credits: list[Credit] = field(default_factory=list)
    uncounted: str = ""  # for usage that is left out, the setting that would count it
    revalidates: bool = False
    reports_on_rules: bool = False
    rat: int = LEFT_OUT
    plmn: str | None = None
    apn: str | None = None
    called_address: str = ""  # what stood in the place of an APN
    up_bps: int = 0
    down_bps: int = 0
    bearer_qos: bytes = b""
    features: int | None = None
    other_counters: list[str] = field(default_factory=list)
    # For one that was answered before its commit.
    is_answered: bool = False
    answered_speed: Speed | None = None
    answered_rates: tuple[int, int] = (0, 0)  # that the session was thought to have asked for


def read_request(
    message: Message,
    capabilities: Capabilities,
    settings: DiameterSettings,
    catalog: Catalog,
    now_us: int,
) -> Request:
    """Raises a Fault."""
    _check_destination(message, settings)
    origin_host = host_name(message, codes.ORIGIN_HOST)
    peer = capabilities.peer
    gateway = settings.peers_by_host.get(origin_host.lower(), peer)
    # A relay's own restart says nothing of the gateways behind it.
    connection_state = capabilities.origin_state if origin_host.lower() == peer.host else 0
    if not gateway.ignore_unknown_avps:
        message.require_known_avps()
    session_id = message.require(codes.SESSION_ID)
    if not 0 < len(session_id) <= SESSION_CHARACTERS:
        raise message.invalid(codes.SESSION_ID, f"1 to {SESSION_CHARACTERS} characters")
    request = Request(
        message.application,
        session_id,
        f"{codes.APPLICATION_NAMES[message.application]}:{session_id}",
        _stage(message),
        peer.host,
        gateway,
        origin_host,
        host_name(message, codes.ORIGIN_REALM),
        message.get(codes.ORIGIN_STATE_ID) or connection_state,
        _names(message, catalog),
        now_us,
    )
    if not message.flags & RETRANSMITTED:
        request.opening_id = message.end_to_end_id + 1
    if message.application == codes.SY:
        _read_sy(message, request, settings)
        return request
    request.number = message.require(codes.CC_REQUEST_NUMBER)
    request.counts_usage = gateway.usage == codes.APPLICATION_NAMES[message.application]
    (_read_gx if message.application == codes.GX else _read_gy)(message, request, settings)
    return request


def _check_destination(message: Message, settings: DiameterSettings) -> None:
    """Destination-Host is not checked, because any worker serves any other's sessions."""
    application, command = message.application, message.command
    if application != codes.BASE and application not in _COMMANDS:
        raise BadMessage(Result.APPLICATION_UNSUPPORTED, f"application {application} is not served")
    if command not in _COMMANDS.get(application, ()):
        raise BadMessage(Result.COMMAND_UNSUPPORTED, f"command {command} is not served")
    realm = host_name(message, codes.DESTINATION_REALM)
    if realm.lower() != settings.origin_realm.lower():
        raise BadMessage(Result.REALM_NOT_SERVED, f"{realm} is not {settings.origin_realm}")


def _stage(message: Message) -> int:
    if message.command == codes.SESSION_TERMINATION:
        return TERMINATION
    if message.command == codes.SPENDING_LIMIT:
        kind, stages = codes.SL_REQUEST_TYPE, {0: INITIAL, 1: UPDATE}
    else:
        kind, stages = codes.CC_REQUEST_TYPE, {1: INITIAL, 2: UPDATE, 3: TERMINATION}
    stage = stages.get(message.require(kind))
    if stage is None:
        raise message.invalid(kind, f"one of {list(stages)}")
    return stage


def _names(message: Message, catalog: Catalog) -> list[str]:
    """What cannot be a number or an IMSI is nobody's, which is no reason to fail an attach."""
    given = {
        each.require(codes.SUBSCRIPTION_ID_TYPE): each.require(codes.SUBSCRIPTION_ID_DATA)
        for each in message.groups(codes.SUBSCRIPTION_ID)
    }
    for each in message.groups(codes.SUBSCRIPTION_ID_EXTENSION):
        for kind, avp in ((_E164, codes.SUBSCRIPTION_ID_E164), (_IMSI, codes.SUBSCRIPTION_ID_IMSI)):
            if (data := each.get(avp)) is not None:
                given.setdefault(kind, data)
    names = []
    if _E164 in given and (number := number_in(given[_E164], catalog)):
        names.append(number)
    if _IMSI_DIGITS.fullmatch(given.get(_IMSI, "")):
        names.append(alias("imsi", given[_IMSI]))
    return names


def _read_gx(message: Message, request: Request, settings: DiameterSettings) -> None:
    _read_context(message, request)
    qos = message.group(codes.QOS_INFORMATION)
    request.up_bps = qos.get(codes.APN_AGGREGATE_MAX_BITRATE_UL) or 0
    request.down_bps = qos.get(codes.APN_AGGREGATE_MAX_BITRATE_DL) or 0
    request.bearer_qos = message.group(codes.DEFAULT_EPS_BEARER_QOS).payload
    if len(request.bearer_qos) > _MOST_BEARER_QOS_BYTES:
        raise message.invalid(codes.DEFAULT_EPS_BEARER_QOS, f"{_MOST_BEARER_QOS_BYTES} bytes")
    for features in message.groups(codes.SUPPORTED_FEATURES):
        if features.get(codes.FEATURE_LIST_ID) == 1:
            request.features = features.get(codes.FEATURE_LIST)
    request.revalidates = _REVALIDATION_TIMEOUT in message.values(codes.EVENT_TRIGGER)
    request.reports_on_rules = message.has(codes.CHARGING_RULE_REPORT)
    if request.counts_usage:
        credit = Credit(WHOLE_SESSION, ends_grant=False)
        request.credits.append(credit)
        for monitor in message.groups(codes.USAGE_MONITORING_INFORMATION):
            # Another key's bytes are a part of the session's, so they would count twice.
            if monitor.get(codes.MONITORING_KEY) in (None, settings.monitoring_key.encode()):
                _add_usage(monitor, credit)
            elif monitor.has(codes.USED_SERVICE_UNIT):
                request.uncounted = "Set `monitoring_key` to the key that it reports under."


def _read_gy(message: Message, request: Request, settings: DiameterSettings) -> None:
    _read_context(message, request)
    _read_context(message.group(codes.SERVICE_INFORMATION).group(codes.PS_INFORMATION), request)
    credits: dict[str, Credit] = {}
    for control in message.groups(codes.MULTIPLE_SERVICES_CREDIT_CONTROL):
        group = control.get(codes.RATING_GROUP)
        key = "/".join(map(str, [group, *control.values(codes.SERVICE_IDENTIFIER)[:1]]))
        if key not in credits:
            identifiers = control.echo(codes.SERVICE_IDENTIFIER) + control.echo(codes.RATING_GROUP)
            service = settings.rating_groups.get(str(group), "")
            credits[key] = Credit(key, service, wants_grant=False, identifiers=identifiers)
        _add_usage(control, credits[key])
        credits[key].wants_grant |= _wants_grant(control)
    if len(credits) > MOST_CREDITS:
        raise BadMessage(Result.AVP_OCCURS_TOO_MANY_TIMES, f"over {MOST_CREDITS} rating groups")
    if not credits and (
        message.has(codes.USED_SERVICE_UNIT) or message.has(codes.REQUESTED_SERVICE_UNIT)
    ):
        credits[WHOLE_SESSION] = Credit(WHOLE_SESSION)
        _add_usage(message, credits[WHOLE_SESSION])
    request.credits = list(credits.values())
    if request.gateway.usage == "gx" and any(each.up or each.down for each in request.credits):
        request.uncounted = 'It reports on Gy, so set `usage = "gy"` for the peer.'


def _wants_grant(control: Group) -> bool:
    return control.has(codes.REQUESTED_SERVICE_UNIT) or not any(
        _GIVING_UP.intersection(group.values(codes.REPORTING_REASON))
        for group in (control, *control.groups(codes.USED_SERVICE_UNIT))
    )


def _add_usage(group: Group, credit: Credit) -> None:
    for used in group.groups(codes.USED_SERVICE_UNIT):
        up, down = used.get(codes.CC_INPUT_OCTETS), used.get(codes.CC_OUTPUT_OCTETS)
        total = used.get(codes.CC_TOTAL_OCTETS) or 0
        if down is None or not (up or down):
            down = max(0, total - (up or 0))
        if up is None:
            up = max(0, total - down)
        credit.up += up
        credit.down += down
        credit.ends_grant = True
        if credit.up + credit.down > MOST_BYTES:
            raise group.invalid(codes.USED_SERVICE_UNIT, f"at most {MOST_BYTES} octets")


def _read_context(group: Group, request: Request) -> None:
    if (rat := group.get(codes.RAT_TYPE)) is not None:
        request.rat = RAT_BY_NAME.get(_RATS.get(rat, ""), OTHER_RAT)
    elif gtp_rat := group.get(codes.GTP_RAT_TYPE):
        request.rat = RAT_BY_3GPP_CODE.get(gtp_rat[-1], OTHER_RAT)
    if plmn := group.get(codes.SGSN_MCC_MNC):
        if not _PLMN_DIGITS.match(plmn):
            raise group.invalid(codes.SGSN_MCC_MNC, "5 or 6 digits")
        request.plmn = plmn[:6]
    if apn := group.get(codes.CALLED_STATION_ID):
        if len(apn) > NAME_CHARACTERS:
            raise group.invalid(codes.CALLED_STATION_ID, f"at most {NAME_CHARACTERS} characters")
        if is_address(apn):
            request.called_address = apn
        else:
            request.apn = apn_named(apn)


def _read_sy(message: Message, request: Request, settings: DiameterSettings) -> None:
    counters = message.values(codes.POLICY_COUNTER_IDENTIFIER)
    request.other_counters = [each for each in counters if each not in settings.policy_counters]
    if counters and request.other_counters == counters:
        text = f"the policy counters are: {', '.join(settings.policy_counters)}"
        failed = message.echo(codes.POLICY_COUNTER_IDENTIFIER)
        raise Fault(Result.UNKNOWN_POLICY_COUNTERS, text, failed)
