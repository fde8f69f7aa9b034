"""Gathers an import file's rows into one opening for each account, and lists every mistake.

- An account's rows need not be next to each other. The first is its main SIM.
- What belongs to the account need not be repeated in its later rows, but must agree.
"""

import hashlib
from collections.abc import Collection, Iterable, Mapping
from typing import Any

import msgspec

from enforcer.catalog.model import Catalog
from enforcer.tools import cells, lots
from enforcer.tools.columns import Layout
from enforcer.tools.fields import Notation, cell_reader
from enforcer.tools.sheets import Row
from enforcer.tools.summaries import is_summary

Fields = dict[str, Any]  # of `open_account`, with `used.base` standing for a key of `used`

_REMARKS_KEPT = 1000
_ALIASES = ("imsi", "user_name")
_OF_A_SIM = (*_ALIASES, "suspended")
_SUMMED = ("used", "discount", "packs", "lots")


class Opening(msgspec.Struct, gc=False):
    """Small, since all of a file's are held at once."""

    row: int
    account: str
    subscribers: tuple[str, ...]
    packed_fields: bytes
    packed_sims: bytes = b""  # end to end, of those that have more than a number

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
        if self.packed_sims:
            keys = ("subscriber", *_OF_A_SIM)
            sims = msgspec.json.decode(b"[%b]" % self.packed_sims[1:])
            command["sims"] = [{k: v for k, v in zip(keys, it, strict=True) if v} for it in sims]
        content = msgspec.json.encode(command, order="sorted")
        command["id"] = "import-" + hashlib.blake2b(content, digest_size=12).hexdigest() + id_suffix
        command["type"], command["moving_in"] = "open_account", True
        return command


class Remarks:
    """Mistakes or warnings: how many there are, and the first of them."""

    def __init__(self) -> None:
        self.count = 0
        self.first: list[tuple[int, str]] = []  # each with its row

    def add(self, row: int, cause: str) -> None:
        self.count += 1
        if self.count <= _REMARKS_KEPT:
            self.first.append((row, cause))


class Openings:
    """`numbering` gives the operator's facts; the service checks plans, options and buckets."""

    def __init__(
        self,
        header: Row,
        layout: Layout,
        numbering: Catalog,
        notation: Notation,
        options_by_plan: Mapping[str, Collection[str]],
    ) -> None:
        self.by_account: dict[str, Opening] = {}  # by name in lower case
        self.rows_by_number: dict[str, int] = {}
        self.mistakes, self.passed_over = Remarks(), Remarks()
        self.given: set[str] = set()  # the fields that any row has
        self.plans: set[str] = set()
        self._rows_by_alias: dict[str, dict[str, int]] = {kind: {} for kind in _ALIASES}
        self._layout, self._usage_per_sim = layout, notation.usage_per_sim
        self._places = {column.target: column.place for column in layout.columns}
        self._width = len(header[1])
        self._readers = [(it, cell_reader(it, numbering, notation)) for it in layout.columns]
        self._has_lots = any(column.field == "lots" for column in layout.columns)
        self._has_sims = not self._places.keys().isdisjoint(_OF_A_SIM)
        offered = {name for names in options_by_plan.values() for name in names}
        self._lacking = {
            plan: {f"options.{name}" for name in offered.difference(names)}
            for plan, names in options_by_plan.items()
        }
        # A row of nothing but figures, with its mistakes. It is a totals row if no SIM follows.
        self._unnamed_sums: tuple[int, list[str]] | None = None
        for cause in layout.mistakes:
            self.mistakes.add(header[0], cause)

    def take(self, rows: Iterable[Row]) -> list[list[str]]:
        """Returns the cells of the rows that are a SIM's."""
        taken = []
        for number, row in rows:
            row += [""] * (self._width - len(row))
            fields, causes = self._read(row)
            if not (causes or "plan" in fields or fields["account"].casefold() in self.by_account):
                causes = ["plan: missing"]
            if causes:
                self._refuse(number, row, fields, causes)
            else:
                self._add(number, fields)
                taken.append(row)
        return taken

    def finish(self) -> None:
        if self._unnamed_sums:
            self.passed_over.add(self._unnamed_sums[0], "passed over as totals")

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

    def _refuse(self, number: int, row: list[str], fields: Fields, causes: list[str]) -> None:
        """Notes a row's mistakes, unless it is empty, the header again, or a summary."""
        if not any(map(cells.trimmed, row)) or self._layout.is_header(row):
            return
        is_an_accounts = fields.get("account", "").casefold() in self.by_account
        if not is_an_accounts and is_summary(
            row, row[self._places["plan"]], row[self._places["subscriber"]]
        ):
            label = " ".join(" ".join(row).split())[:40]
            return self.passed_over.add(number, f"passed over as totals or a footer: {label!r}")
        self._refuse_unnamed_sums()
        filled = {it.field for it in self._layout.columns if cells.trimmed(row[it.place])}
        if filled.issubset(_SUMMED):
            self._unnamed_sums = number, causes
            return
        for cause in causes:
            self.mistakes.add(number, cause)

    def _refuse_unnamed_sums(self) -> None:
        if self._unnamed_sums:
            (row, causes), self._unnamed_sums = self._unnamed_sums, None
            for cause in causes:
                self.mistakes.add(row, cause)

    def _add(self, row: int, fields: Fields) -> None:
        self._refuse_unnamed_sums()
        self.given.update(fields)
        account, number = fields.pop("account"), fields.pop("subscriber")
        if (first_row := self.rows_by_number.setdefault(number, row)) != row:
            self.mistakes.add(row, f"subscriber: {number} is in row {first_row} too")
            return
        sim = self._take_sim(row, number, fields) if self._has_sims else b""
        key = account.casefold()
        opening = self.by_account.get(key)
        if opening is None:
            self.plans.add(fields["plan"])
            opening = Opening(row, account, (number,), self._packed(fields), sim)
            self.by_account[account if key == account else key] = opening  # one string, not two
        elif opening.account != account:
            other = f"{opening.account!r} in row {opening.row}"
            self.mistakes.add(row, f"account: {account!r} differs from {other} only in letter case")
        else:
            self._extend(opening, row, number, fields)
            opening.packed_sims += sim

    def _take_sim(self, row: int, number: str, fields: Fields) -> bytes:
        for kind, rows in self._rows_by_alias.items():
            if kind in fields and (first_row := rows.setdefault(fields[kind], row)) != row:
                self.mistakes.add(row, f"{kind}: {fields.pop(kind)} is in row {first_row} too")
        values = [fields.pop(name, None) for name in _OF_A_SIM]
        return b"," + msgspec.json.encode([number, *values]) if any(values) else b""

    def _packed(self, fields: Fields) -> bytes:
        """Exports put `no` under every option that a plan does not have."""
        for name in self._lacking.get(fields["plan"], set()).intersection(fields):
            if not fields[name]:
                del fields[name]
        return msgspec.msgpack.encode(fields)

    def _extend(self, opening: Opening, row: int, number: str, fields: Fields) -> None:
        known = opening.fields()
        for name, value in fields.items():
            is_usage = name.startswith("used.")
            if is_usage and self._usage_per_sim:
                known[name] = known.get(name, 0) + value
            elif known.setdefault(name, value) != value:
                other = f"account {opening.account!r} (from row {opening.row}) has {known[name]}"
                other += "; if each row has its SIM's own, give --usage-per-sim" * is_usage
                self.mistakes.add(row, f"{name}: {value} here, but {other}")
        opening.subscribers += (number,)
        opening.packed_fields = self._packed(known)
