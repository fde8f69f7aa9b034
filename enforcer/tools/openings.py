"""Gathers an import file's rows into one opening for each account, and lists every mistake.

- An account's rows need not be next to each other. The first is its main SIM.
- What belongs to the account need not be repeated in its later rows, but must agree.
"""

import hashlib
from collections.abc import Callable, Iterable
from functools import lru_cache, partial
from typing import Any

import msgspec

from enforcer.catalog.model import Catalog
from enforcer.tools import cells, lots
from enforcer.tools.columns import ACCOUNTS, REQUIRED, Column, Layout, plain_name
from enforcer.tools.sheets import Row

Fields = dict[str, Any]  # of `open_account`, with `used.base` standing for a key of `used`

_MISTAKES_KEPT = 1000
_VALUES_REMEMBERED = 8192  # a column has few distinct plans, dates and options


class Opening(msgspec.Struct, gc=False):
    """Small, since all of a file's are held at once."""

    row: int
    account: str
    subscribers: tuple[str, ...]
    packed_fields: bytes

    def fields(self) -> Fields:
        unpacked: Fields = msgspec.msgpack.decode(self.packed_fields)
        return unpacked

    def command(self, id_suffix: str = "") -> dict[str, Any]:
        """Its `id` comes from its content, so the service knows it when it comes again."""
        command: dict[str, Any] = {"account": self.account, "subscribers": self.subscribers}
        fields = self.fields()
        if its_lots := lots.take_from(fields):
            command["lots"] = its_lots
        for name, value in fields.items():
            if "." in name:
                field, _, key = name.partition(".")
                command.setdefault(field, {})[key] = value
            else:
                command[name] = value
        content = msgspec.json.encode(command, order="sorted")
        command["id"] = "import-" + hashlib.blake2b(content, digest_size=12).hexdigest() + id_suffix
        command["type"] = "open_account"
        return command


class Mistakes:
    def __init__(self) -> None:
        self.count = 0
        self.first: list[tuple[int, str]] = []  # each with its row

    def add(self, row: int, cause: str) -> None:
        self.count += 1
        if self.count <= _MISTAKES_KEPT:
            self.first.append((row, cause))


class Openings:
    """`numbering` gives the operator's facts; the service checks plans, options and buckets."""

    def __init__(
        self, header: Row, layout: Layout, numbering: Catalog, date_order: cells.DateOrder | None
    ) -> None:
        self.by_account: dict[str, Opening] = {}  # by name in lower case
        self.rows_by_number: dict[str, int] = {}
        self.mistakes = Mistakes()
        self._width = max(place + 1 for place, cell in enumerate(header[1]) if cell.strip())
        readers = _readers(numbering, date_order)
        self._readers = [(each, _cell_reader(each, readers)) for each in layout.columns]
        self._has_lots = any(column.field == "lots" for column in layout.columns)
        for cause in layout.mistakes:
            self.mistakes.add(header[0], cause)

    def take(self, rows: Iterable[Row]) -> None:
        for number, row in rows:
            row += [""] * (self._width - len(row))
            fields, causes = self._read(row)
            if not causes:
                self._add(number, fields)
            elif any(map(cells.trimmed, row)) and len(ACCOUNTS.required_in(row)) < len(REQUIRED):
                # Neither an empty row, nor the header again.
                for cause in causes:
                    self.mistakes.add(number, cause)

    def _read(self, row: list[str]) -> tuple[Fields, list[str]]:
        if len(row) > self._width and any(map(cells.trimmed, row[self._width :])):
            return {}, ["more cells than the header has; a value may need quotation marks"]
        fields: Fields = {}
        causes = []
        for column, reader in self._readers:
            try:
                for name, value in reader(row[column.place]):
                    if fields.setdefault(name, value) != value:
                        raise ValueError(f"{name} is given twice, with different values")
            except ValueError as error:
                causes.append(f"{column.heading}: {error}")
        if self._has_lots and not causes:
            causes = lots.mistakes_in(fields)
        return fields, causes

    def _add(self, row: int, fields: Fields) -> None:
        account, number = fields.pop("account"), fields.pop("subscriber")
        if (first_row := self.rows_by_number.setdefault(number, row)) != row:
            self.mistakes.add(row, f"subscriber: {number} is in row {first_row} too")
            return
        key = account.casefold()
        opening = self.by_account.get(key)
        if opening is None and "plan" not in fields:
            self.mistakes.add(row, "plan: missing")
        elif opening is None:
            opening = Opening(row, account, (number,), msgspec.msgpack.encode(fields))
            self.by_account[account if key == account else key] = opening  # one string, not two
        elif opening.account != account:
            other = f"{opening.account!r} in row {opening.row}"
            self.mistakes.add(row, f"account: {account!r} differs from {other} only in letter case")
        else:
            self._extend(opening, row, number, fields)

    def _extend(self, opening: Opening, row: int, number: str, fields: Fields) -> None:
        known = opening.fields()
        for name, value in fields.items():
            if known.setdefault(name, value) != value:
                other = f"account {opening.account!r} (from row {opening.row}) has {known[name]}"
                self.mistakes.add(row, f"{name}: {value} here, but {other}")
        opening.subscribers += (number,)
        opening.packed_fields = msgspec.msgpack.encode(known)


_Readers = dict[str, Callable[[str], Any]]
_Pairs = tuple[tuple[str, Any], ...]


def _readers(numbering: Catalog, date_order: cells.DateOrder | None) -> _Readers:
    return {
        "account": cells.read_name,
        "subscriber": partial(cells.read_number, numbering=numbering),
        "plan": lambda text: plain_name(cells.read_name(text)),
        "activated": lambda text: cells.read_date(text, date_order, numbering).isoformat(),
        "cycle_day": cells.read_whole,
        "contract_months": cells.read_whole,
        "discount": partial(cells.read_money, currency=numbering.operator.currency),
        "options": cells.read_flag,
        "used": partial(cells.read_size, kilobyte=numbering.operator.kilobyte),
        "lots": partial(lots.read_lots, order=date_order, catalog=numbering),
        "ends": partial(lots.read_end, order=date_order, catalog=numbering),
    }


def _cell_reader(column: Column, readers: _Readers) -> Callable[[str], _Pairs]:
    """Gives the fields that a cell of this column sets."""
    field = column.field
    read = readers["used" if field == "lots" and column.key else field]  # both are sizes

    def read_own(cell: str) -> _Pairs:
        if not (text := cells.trimmed(cell)):
            raise ValueError("missing")
        return ((field, read(text)),)

    def read_shared(cell: str) -> _Pairs:
        if not (text := cells.trimmed(cell)):
            return ()
        if field not in ("options", "used"):
            return ((f"{field}.{column.key}" if column.key else field, read(text)),)
        pairs = [(column.key, text)] if column.key else cells.read_pairs(text)
        values = [(f"{field}.{key}", read(value)) for key, value in pairs]
        # Exports put 0 under every bucket that an account does not have.
        return tuple(each for each in values if field == "options" or each[1])

    if field in ("account", "subscriber"):
        return read_own
    return lru_cache(_VALUES_REMEMBERED)(read_shared)
