"""The configured gateways, checked, and found by a packet's sender."""

import ipaddress
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass, field

from enforcer.catalog.network import apn_named
from enforcer.catalog.speed import FULL, Speed
from enforcer.catalog.units import parse_speed, speed_text
from enforcer.errors import EnforcerError, MistakesError
from enforcer.files.secrets import read_secret
from enforcer.gateways.health.labels import UNKNOWN
from enforcer.gateways.radius.dialect import KEYS_BY_NAME, Dialect, key_of
from enforcer.gateways.radius.packets import COA_REQUEST, DISCONNECT_REQUEST, attribute, split
from enforcer.gateways.radius.profiles import Profile, identify_mistakes, load_profile
from enforcer.gateways.radius.sessions import RadiusSession
from enforcer.gateways.radius.settings import GatewaySettings

_TO_THE_NAS = "NAS-IP-Address"
_NAS_ATTRIBUTES = ["NAS-IP-Address", "NAS-IPv6-Address", "NAS-Identifier"]
_NAS_KEYS = [KEYS_BY_NAME[name] for name in _NAS_ATTRIBUTES]
_REPEATED_TYPES = {"Session-Timeout": 27, "Idle-Timeout": 28, "Acct-Interim-Interval": 85}
_MOST_SENDERS_KEPT = 65_536


@dataclass(slots=True)
class Gateway:
    settings: GatewaySettings
    network: ipaddress.IPv4Network | ipaddress.IPv6Network
    dialect: Dialect
    profile: Profile
    coa_address: str | None
    coa_secret: bytes = field(repr=False)

    @property
    def name(self) -> str:
        return self.settings.name

    def coa_host(self, session: RadiusSession) -> str:
        named = session.nas.address if self.coa_address == _TO_THE_NAS else self.coa_address
        return named or session.via

    def disconnects(self, speed: Speed) -> bool:
        return speed.is_blocked and self.settings.disconnect_blocked

    def request_for(self, identity: bytes, speed: Speed) -> tuple[int, bytes]:
        """Its code and attributes. `identify` may have changed since the identity was noted."""
        wanted = [each for each in split(identity) if self.dialect.identifies[key_of(each)]]
        if all(key_of(each) in _NAS_KEYS for each in wanted):
            # Some gateways would apply a CoA that names no session to all of them.
            raise ValueError("the session has sent none of the attributes in `identify`")
        if self.disconnects(speed):  # which may hold nothing but the session's names
            return DISCONNECT_REQUEST, b"".join(wanted)
        tops = self.dialect.top_up_bps, self.dialect.top_down_bps
        repeats = [
            attribute(_REPEATED_TYPES[name], seconds.to_bytes(4, "big"))
            for name, seconds in (self.profile.coa_repeats | self.settings.coa_repeats).items()
        ]
        rates = self.profile.speed_attributes(speed, *tops)
        return COA_REQUEST, b"".join([*wanted, rates, *repeats])

    def setup(self) -> str:
        """In words, for an engineer to hold against the gateway."""
        entry, dialect = self.settings, self.dialect
        apn = (
            "APN from Called-Station-Id"
            if dialect.apn is None
            else f"APN {dialect.apn or 'internet'}"
        )
        way = "download" if dialect.swaps_directions else "upload"
        coa = f"CoA to {self.coa_address or 'the sender'} on port {entry.coa_port}"
        parts = [
            f"address {entry.address}, profile {entry.profile}",
            f"SIM from {dialect.subscriber_attribute}, {apn}",
            f"{entry.counter_bits}-bit counters, Input is the {way}",
            f"top rate {speed_text(dialect.top_down_bps)}, {coa if entry.coa else 'no CoA'}",
        ]
        return ", ".join(parts + [f"blocks by {self._way_to_block()}"] * entry.coa)

    def _way_to_block(self) -> str:
        if self.settings.disconnect_blocked:
            return "Disconnect-Request"
        if self.profile.blocked:
            return "the profile's attributes"
        names_tier = any("tier}" in each.value for each in self.profile.speed)
        return "the policy for the tier blocked" if names_tier else "the lowest rate"


class Roster:
    def __init__(self, entries: list[GatewaySettings]) -> None:
        """Raises an EnforcerError with the first mistake of each gateway."""
        self.gateways: list[Gateway] = []
        self._by_sender: dict[str, Gateway | None] = {}
        mistakes = [] if entries else ["radius.gateways: name at least one gateway"]
        for entry in entries:
            try:
                self._add(_gateway(entry))
            except EnforcerError as error:
                lines = str(error).splitlines()
                mistakes += [f"radius.gateways.{entry.name}.{line}" for line in lines]
        if mistakes:
            raise MistakesError(mistakes)
        self.gateways.sort(key=lambda gateway: -gateway.network.prefixlen)

    def _add(self, gateway: Gateway) -> None:
        if gateway.name == UNKNOWN or any(gateway.name == each.name for each in self.gateways):
            raise EnforcerError("name: is taken")
        for other in self.gateways:
            if gateway.network == other.network:
                raise EnforcerError(f"address: {other.name} has the same one")
        self.gateways.append(gateway)

    def find(self, sender: str) -> Gateway | None:
        """The one with the narrowest network that holds the address."""
        if sender not in self._by_sender:
            if len(self._by_sender) >= _MOST_SENDERS_KEPT:
                self._by_sender.clear()
            address = ipaddress.ip_address(sender)
            holders = (each for each in self.gateways if address in each.network)
            self._by_sender[sender] = next(holders, None)
        return self._by_sender[sender]


def plain_address(host: str) -> str:
    """An IPv6 socket spells an IPv4 sender as ::ffff:192.0.2.1."""
    return host.removeprefix("::ffff:") if "." in host else host


@contextmanager
def _reading(key: str) -> Iterator[None]:
    try:
        yield
    except (ValueError, EnforcerError) as error:
        raise MistakesError([f"{key}: {line}" for line in str(error).splitlines()]) from None


def _gateway(entry: GatewaySettings) -> Gateway:
    with _reading("address"):
        network = ipaddress.ip_network(entry.address)
    with _reading("coa_address"):
        coa_address = _coa_address(entry.coa_address)
    if entry.disconnect_blocked and not entry.coa:
        raise EnforcerError("disconnect_blocked: nothing is sent to a gateway with `coa = false`")
    with _reading("profile"):
        profile = load_profile(entry.profile)
    top_down_bps = _top_rate("top_rate", entry.top_rate, profile)
    top_up_bps = _top_rate("top_rate_up", entry.top_rate_up or entry.top_rate, profile)
    secret = read_secret("secret", entry.secret, entry.secret_file)
    if secret is None:
        raise EnforcerError("secret: missing; give it or secret_file")
    coa_secret = read_secret("coa_secret", entry.coa_secret, entry.coa_secret_file) or secret
    dialect = _dialect(entry, profile, secret)
    dialect.top_up_bps, dialect.top_down_bps = top_up_bps, top_down_bps
    return Gateway(entry, network, dialect, profile, coa_address, coa_secret.encode())


def _coa_address(text: str | None) -> str | None:
    if not text or text == _TO_THE_NAS:
        return text or None
    try:
        return str(ipaddress.ip_address(text))
    except ValueError:
        raise ValueError(f'expected an IP address or "{_TO_THE_NAS}", got {text!r}') from None


def _top_rate(key: str, text: str, profile: Profile) -> int:
    with _reading(key):
        if not (rate_bps := parse_speed(text)):
            raise ValueError('expected a rate such as "1 Gb/s"')
        profile.speed_attributes(FULL, rate_bps, rate_bps)
    return rate_bps


def _dialect(entry: GatewaySettings, profile: Profile, secret: str) -> Dialect:
    identify = profile.identify if entry.identify is None else entry.identify
    if mistakes := list(identify_mistakes(identify)):
        raise MistakesError(mistakes)
    keys = [KEYS_BY_NAME[name] for name in identify + _NAS_ATTRIBUTES * entry.coa_names_gateway]
    dialect = Dialect(entry.name, secret.encode(), entry.subscriber or profile.subscriber, keys)
    apn = profile.apn if entry.apn is None else entry.apn
    dialect.apn = apn_named(apn) if apn else None
    dialect.wraps_at_32_bits = entry.counter_bits == 32
    swaps = entry.swap_directions
    dialect.swaps_directions = profile.swap_directions if swaps is None else swaps
    dialect.takes_coa, dialect.caps_at_top_rate = entry.coa, entry.cap_at_top_rate
    dialect.disconnects_blocked = entry.disconnect_blocked
    if parent := profile.parent_session:
        dialect.parent_vendor, dialect.parent_type = parent.vendor, parent.type
        dialect.parent_text = parent.contains.encode()
    dialect.answers_without_redis = entry.answer_without_redis
    return dialect
