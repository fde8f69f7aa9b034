"""The configured gateways, checked, and found by a packet's sender."""

import ipaddress
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass, field

from enforcer.catalog.network import apn_named
from enforcer.catalog.units import parse_speed
from enforcer.errors import EnforcerError, MistakesError
from enforcer.files.secrets import read_secret
from enforcer.gateways.radius.dialect import KEYS_BY_NAME, Dialect, key_of
from enforcer.gateways.radius.packets import split
from enforcer.gateways.radius.profiles import Profile, identify_mistakes, load_profile
from enforcer.gateways.radius.settings import GatewaySettings

UNKNOWN = "unknown"  # in the place of a gateway's name


@dataclass(slots=True)
class Gateway:
    settings: GatewaySettings
    network: ipaddress.IPv4Network | ipaddress.IPv6Network
    dialect: Dialect
    profile: Profile
    top_up_bps: int
    top_down_bps: int
    coa_address: str | None
    coa_secret: bytes = field(repr=False)

    @property
    def name(self) -> str:
        return self.settings.name

    def coa_attributes(self, identity: bytes, speed_bps: int) -> bytes:
        """The setting may have changed since the session's attributes were noted."""
        wanted = [each for each in split(identity) if self.dialect.identifies[key_of(each)]]
        if not wanted:
            # Some gateways would apply a CoA that names no session to all of them.
            raise ValueError("the session has sent none of the attributes in `identify`")
        speed = self.profile.speed_attributes(speed_bps, self.top_up_bps, self.top_down_bps)
        return b"".join(wanted) + speed


class Roster:
    def __init__(self, entries: list[GatewaySettings]) -> None:
        """Raises an EnforcerError with the first mistake of each gateway."""
        self.gateways: list[Gateway] = []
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
        address = ipaddress.ip_address(sender)
        return next((each for each in self.gateways if address in each.network), None)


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
        coa_address = str(ipaddress.ip_address(entry.coa_address)) if entry.coa_address else None
    with _reading("profile"):
        profile = load_profile(entry.profile)
    top_down_bps = _top_rate("top_rate", entry.top_rate, profile)
    top_up_bps = _top_rate("top_rate_up", entry.top_rate_up or entry.top_rate, profile)
    secret = read_secret("secret", entry.secret, entry.secret_file)
    if secret is None:
        raise EnforcerError("secret: missing; give it or secret_file")
    coa_secret = read_secret("coa_secret", entry.coa_secret, entry.coa_secret_file) or secret
    dialect = _dialect(entry, profile, secret)
    return Gateway(
        entry, network, dialect, profile, top_up_bps, top_down_bps, coa_address, coa_secret.encode()
    )


def _top_rate(key: str, text: str, profile: Profile) -> int:
    with _reading(key):
        if not (rate_bps := parse_speed(text)):
            raise ValueError('expected a rate such as "1 Gb/s"')
        profile.speed_attributes(0, rate_bps, rate_bps)
    return rate_bps


def _dialect(entry: GatewaySettings, profile: Profile, secret: str) -> Dialect:
    identify = profile.identify if entry.identify is None else entry.identify
    if mistakes := list(identify_mistakes(identify)):
        raise MistakesError(mistakes)
    subscriber_key = KEYS_BY_NAME[entry.subscriber or profile.subscriber]
    keys = [KEYS_BY_NAME[name] for name in identify]
    dialect = Dialect(entry.name, secret.encode(), subscriber_key, keys)
    apn = profile.apn if entry.apn is None else entry.apn
    dialect.apn = apn_named(apn) if apn else None
    dialect.wraps_at_32_bits = entry.counter_bits == 32
    dialect.swaps_directions = entry.swap_directions
    dialect.answers_without_redis = entry.answer_without_redis
    return dialect
