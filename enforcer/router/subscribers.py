"""The file that says which SIM has which address. One mistake refuses all of it."""

import ipaddress
import socket
from collections.abc import Iterator
from pathlib import Path
from typing import NamedTuple

from enforcer.catalog.model import Catalog
from enforcer.errors import EnforcerError
from enforcer.tools.cells import read_number, trimmed
from enforcer.tools.headings import Headings
from enforcer.tools.sheets import open_sheet

_HEADINGS = Headings(
    ("address", "subscriber"),
    {
        **dict.fromkeys(("address", "addresses", "ip", "ipaddress"), "address"),
        **dict.fromkeys(("subscriber", "subscribers", "msisdn"), "subscriber"),
    },
    "hold addresses; keep only one",
)
_MOST_MISTAKES_NAMED = 5

_Network = ipaddress.IPv4Network | ipaddress.IPv6Network


class Prefix(NamedTuple):
    family: str  # as nft names it: ip or ip6
    length: int
    address: str  # as nft lists it, and never the file's own text


Owners = dict[Prefix, str]  # to the subscriber. No two prefixes overlap


class _Row(NamedTuple):
    number: int
    network: _Network
    subscriber: str


class SubscribersFile:
    def __init__(self, path: Path, numbering: Catalog) -> None:
        self.path = path
        self._numbering = numbering
        self._seen = self._read = self._fingerprint()

    def has_changed(self) -> bool:
        """True once it has also stood still since the last call: half a file may look whole."""
        before, self._seen = self._seen, self._fingerprint()
        return before == self._seen != self._read

    def read(self) -> Owners:
        self._read = self._seen
        owners = read_owners(self.path, self._numbering)
        if self._fingerprint() != self._read:
            raise EnforcerError(f"{self.path}: it changed while it was read")
        return owners

    def _fingerprint(self) -> tuple[int, ...]:
        try:
            status = self.path.stat()
        except OSError:
            return ()
        return status.st_ino, status.st_size, status.st_mtime_ns, status.st_ctime_ns


def read_owners(path: Path, numbering: Catalog) -> Owners:
    rows, mistakes = [], []
    try:
        for number, address, subscriber in _cells(path):
            try:
                rows.append(_Row(number, _network(address), _subscriber(subscriber, numbering)))
            except ValueError as error:
                mistakes.append(f"row {number}: {error}")
    except OSError as error:
        raise EnforcerError(f"{path}: {error.strerror}") from error
    owners = {_prefix(row.network): row.subscriber for row in _outermost(rows, mistakes)}
    if mistakes:
        more = len(mistakes) - _MOST_MISTAKES_NAMED
        named = mistakes[:_MOST_MISTAKES_NAMED] + [f"and {more} more"] * (more > 0)
        raise EnforcerError(f"{path}: {'; '.join(named)}")
    return owners


def _cells(path: Path) -> Iterator[tuple[int, str, str]]:
    with open_sheet(path, headings=_HEADINGS) as sheet:
        fields = [_HEADINGS.field_of(cell) for cell in sheet.header[1]]
        if twice := [name for name in _HEADINGS.required if fields.count(name) > 1]:
            raise EnforcerError(f"{path}: two columns mean {twice[0]}; use a row for each address")
        places = [fields.index(name) for name in _HEADINGS.required]
        for number, cells in sheet.rows:
            address, subscriber = (trimmed(cells[at]) if at < len(cells) else "" for at in places)
            is_header = _HEADINGS.field_of(address) == "address"  # of files joined end to end
            is_comment = bool(cells) and cells[0].startswith("# ")
            if (address or subscriber) and not is_header and not is_comment:
                yield number, address, subscriber


def _network(text: str) -> _Network:
    try:
        network = ipaddress.ip_network(text.removeprefix("'"), strict=False)
    except ValueError:
        network = None
    if network is None or "%" in text:
        raise ValueError(f"address: expected an IPv4 address or IPv6 prefix, got {text[:60]!r}")
    written = text.removeprefix("'").partition("/")[0]
    if "/" in text and ipaddress.ip_address(written) != network.network_address:
        raise ValueError(f"address: {text} is ambiguous; write {written} or {network}")
    if network.version == 6 and (mapped := network.network_address.ipv4_mapped):
        raise ValueError(f"address: no packet has {text}; write {mapped}")
    return network


def _subscriber(text: str, numbering: Catalog) -> str:
    if not text:
        raise ValueError("subscriber: missing")
    try:
        return read_number(text, numbering)
    except ValueError as error:
        raise ValueError(f"subscriber: {error}") from None


def _outermost(rows: list[_Row], mistakes: list[str]) -> Iterator[_Row]:
    """A packet must have one owner and meet one counter, so a prefix inside another is left out."""
    outer = None
    for row in sorted(rows, key=_address_order):
        if outer is None or row.network.network_address not in outer.network:
            yield (outer := row)
        elif row.subscriber != outer.subscriber:
            mistakes.append(
                f"row {row.number}: {row.network} overlaps {outer.network}, "
                f"which row {outer.number} gives to another SIM"
            )


def _address_order(row: _Row) -> tuple[int, int, int]:
    return row.network.version, int(row.network.network_address), row.network.prefixlen


def _prefix(network: _Network) -> Prefix:
    family, name = (socket.AF_INET, "ip") if network.version == 4 else (socket.AF_INET6, "ip6")
    return Prefix(name, network.prefixlen, socket.inet_ntop(family, network.network_address.packed))
