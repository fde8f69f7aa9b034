"""What each column of an import file holds, going by `--column` and then by its heading."""

import difflib
import re
from collections.abc import Collection, Iterable, Mapping, Sequence
from dataclasses import dataclass, field

from enforcer.errors import EnforcerError
from enforcer.tools import quantities
from enforcer.tools.cells import folded, is_absent, is_state, plain_name, trimmed
from enforcer.tools.dates import DATE_ORDERS
from enforcer.tools.headings import FIELDS, REQUIRED, meaning_of, without_unit

IGNORE = "ignore"

_OPTIONAL = ("activated", "cycle_day", "contract_months", "discount", "options", "used", "lots")
_ONE_OF_MANY = re.compile(r"([a-z]+)([\s._:\[(-]+)([a-z0-9].*?)[\s\])]*")
_MANY = {"option": "options", "used": "used", "lot": "lots", "end": "ends"}
# These are common words, so they count only before a point or a name from the catalogue.
_MANY_OF_CATALOGUE = {
    **dict.fromkeys(("pack", "bought", "pakiet"), "packs"),
    **dict.fromkeys(("usage", "zuzycie", "wykorzystano"), "used"),
    "opcja": "options",
}
_OF_SUSPENSION = ("suspended", "active", "status")
_MONTHLY = re.compile(r"(co ?)?mies|month|standard|default|domysln|kalendarz|calendar|null|brak")
# Of two columns for one field, that of the lower rank is read. Synonyms rank from 1 on.
_CHOSEN_RANK, _OWN_RANK = -1, 0


@dataclass(frozen=True, slots=True)
class Names:
    """What the service's catalogue has, on any plan."""

    options: Collection[str] = ()
    buckets: Collection[str] = ()
    packs: Collection[str] = ()
    plans: Collection[str] = ()

    def of(self, kind: str) -> Collection[str]:
        return {"options": self.options, "packs": self.packs}.get(kind, self.buckets)


@dataclass(frozen=True, slots=True)
class Column:
    place: int
    heading: str
    field: str
    key: str | None = None  # the option, pack or bucket, for a column that holds only one
    unit: str = ""
    rank: int = _OWN_RANK

    @property
    def is_chosen(self) -> bool:
        """Whether `--column` gave its field."""
        return self.rank == _CHOSEN_RANK

    @property
    def has_own_name(self) -> bool:
        """Whether its heading is our name for the field, and not a synonym."""
        return self.rank == _OWN_RANK

    @property
    def target(self) -> str:
        """The field that it fills."""
        if self.field in _OF_SUSPENSION:
            return "suspended"
        return f"{self.field}.{self.key}" if self.key else self.field

    def told(self) -> str:
        name = self.target.replace("options.", "option.").replace("packs.", "pack.")
        unit = f" [{self.unit.upper()}]" if self.unit else ""
        return name if self.heading == name else f"{self.heading!r} as {name}{unit}"


@dataclass
class Layout:
    columns: list[Column] = field(default_factory=list)
    ignored: list[str] = field(default_factory=list)  # as they are told to the user
    unknown: dict[int, str] = field(default_factory=dict)  # ignored, but not on purpose
    mistakes: list[str] = field(default_factory=list)
    notes: list[str] = field(default_factory=list)

    def missing(self) -> list[str]:
        return [name for name in REQUIRED if all(it.field != name for it in self.columns)]

    def is_header(self, row: list[str]) -> bool:
        """It comes again on each page of a report, and in files that were joined end to end."""
        required = [column for column in self.columns if column.field in REQUIRED]
        return all(
            folded(cell := trimmed(row[it.place])) == folded(it.heading)
            or meaning_of(cell)[0] == it.field
            for it in required
        )


def letter_of(place: int) -> str:
    return (letter_of(place // 26 - 1) if place >= 26 else "") + chr(ord("A") + place % 26)


def read_choices(arguments: Iterable[str]) -> dict[str, str]:
    """From each `--column HEADING=FIELD`, by folded heading."""
    chosen = {}
    for argument in arguments:
        heading, _, name = argument.rpartition("=")
        name = name.strip() or IGNORE
        if not heading.strip() or (name != IGNORE and _column(0, name, Names()) is None):
            fields = ", ".join((*FIELDS, "option.NAME", "used.BUCKET", "pack.NAME", IGNORE))
            raise EnforcerError(f"--column {argument!r}: expected HEADING= and one of {fields}")
        chosen[folded(heading)] = name
    return chosen


def _column(place: int, heading: str, names: Names) -> Column | None:
    text, unit = without_unit(heading)
    name, rank = meaning_of(heading)
    if name:
        name, _, key = name.partition(".")
        return Column(place, heading, name, key or None, unit, rank)
    if match := _ONE_OF_MANY.fullmatch(text):
        word, key = match[1].removesuffix("s"), plain_name(match[3])
        if word in _MANY:
            return Column(place, heading, _MANY[word], key, unit)
        if (kind := _MANY_OF_CATALOGUE.get(word)) and (match[2] == "." or key in names.of(kind)):
            return Column(place, heading, kind, key, unit, rank=1)
    for kind in ("options", "packs"):
        if (key := plain_name(text)) in names.of(kind):
            return Column(place, heading, kind, key, unit, rank=2)
    return None


def _texts(column: Column, sample: Sequence[list[str]]) -> list[str]:
    return [trimmed(row[column.place]) if column.place < len(row) else "" for row in sample]


def _names_people(column: Column, others: list[Column], sample: Sequence[list[str]]) -> bool:
    """A person's name, or the customer's one login to a portal, is no SIM's user name."""
    account = next((it for it in others if it.field == "account"), column)
    rows = zip(_texts(account, sample), _texts(column, sample), strict=True)
    pairs = [(owner, name) for owner, name in rows if name and not is_absent(name)]
    if 2 * sum(" " in name for _, name in pairs) > len(pairs):
        return True
    is_login = folded(column.heading) == "login"
    return is_login and len(dict(pairs)) == len(set(pairs)) < len(pairs)


def _is_stray(
    column: Column, others: list[Column], names: Names, sample: Sequence[list[str]]
) -> bool:
    """Whether its heading is only a common word, here with another meaning."""
    match = _ONE_OF_MANY.fullmatch(folded(column.heading))
    if column.is_chosen:
        return False
    if match and match[1] in ("lot", "end", "ends") and "." not in match[2]:
        # `Lot number` and `End date` are no bucket's unless they pair up.
        return not {f"lots.{column.key}", f"ends.{column.key}"} <= {it.target for it in others}
    if column.field == "user_name":
        return _names_people(column, others, sample)
    if column.field == "status":
        return not any(map(is_state, set(_texts(column, sample))))
    if column.has_own_name:
        return False
    if column.field == "plan":  # of a code and a title, the one that the catalogue knows is read
        rivals = [it for it in others if it.field == "plan"]
        known = [it for it in rivals if {*map(plain_name, {*_texts(it, sample)})} & {*names.plans}]
        return bool(known) and column not in known
    if column.target not in ("used", "used.roaming", "cycle_day"):
        return False
    values = set(_texts(column, sample)) - {""}
    if column.field == "cycle_day":  # it may say only that it is monthly
        return bool(values) and all(_MONTHLY.match(folded(value)) for value in values)
    # `Roaming` may say only whether it is allowed, and `Usage` that it is high.
    return bool(values) and all(map(str.isalpha, values))


def _chosen_column(place: int, heading: str, name: str) -> Column | None:
    if name == IGNORE or (meant := _column(place, name, Names())) is None:
        return None
    unit = meant.unit or without_unit(heading)[1]
    return Column(place, heading, meant.field, meant.key, unit, _CHOSEN_RANK)


def _choices_by_place(headings: list[str], chosen: Mapping[str, str]) -> dict[int, str]:
    by_place: dict[int, str] = {}
    for given, name in chosen.items():
        places = [at for at, heading in enumerate(headings) if folded(heading) == given]
        places = places or [at for at in range(len(headings)) if letter_of(at).lower() == given]
        if not places:
            raise EnforcerError(f"--column: no heading is {given!r}, only {str(headings)[1:-1]}")
        by_place |= dict.fromkeys(places, name)
    return by_place


def read_header(
    cells: list[str],
    chosen: Mapping[str, str] | None = None,
    names: Names | None = None,
    sample: Sequence[list[str]] = (),
) -> Layout:
    """`sample` is the first rows below it."""
    headings = [" ".join(trimmed(cell).split()) for cell in cells]
    choices, names = _choices_by_place(headings, chosen or {}), names or Names()
    found = [
        _chosen_column(at, heading or f"column {letter_of(at)}", choices[at])
        if at in choices
        else _column(at, heading, names)
        for at, heading in enumerate(headings)
    ]
    columns = [column for column in found if column]
    columns = [column for column in columns if not _is_stray(column, columns, names, sample)]

    layout, known = Layout(), dict[str, Column]()
    for column in sorted(columns, key=lambda column: column.rank):
        first = known.setdefault(column.target, column)
        if first is not column and first.rank == column.rank:
            both = f"the columns {first.heading!r} and {column.heading!r}"
            layout.mistakes.append(f'{both} mean the same; give --column "HEADING={IGNORE}"')
    layout.columns = sorted(known.values(), key=lambda column: column.place)
    read = {column.place for column in layout.columns}
    layout.ignored = [it for at, it in enumerate(headings) if it and at not in read]
    layout.unknown = {at: it for at, it in enumerate(headings) if at not in read | set(choices)}
    layout.mistakes += _mistakes_in(layout, known)
    return layout


def _mistakes_in(layout: Layout, known: dict[str, Column]) -> list[str]:
    mistakes = []
    for column in layout.columns:
        if column.field == "ends" and f"lots.{column.key}" not in known:
            mistakes.append(f"the column {column.heading!r} needs 'lots.{column.key}' beside it")
        if column.unit and column.unit not in _units_of(column.field):
            mistakes.append(f"the column {column.heading!r} cannot be in {column.unit!r}")
    absent = [name for name in _OPTIONAL if name not in known]
    for place, heading in list(layout.unknown.items()):
        if meant := difflib.get_close_matches(heading.casefold(), absent, 1, 0.8):
            mistakes.append(f"rename the column {heading!r} to {meant[0]!r}, or remove it")
            del layout.unknown[place]
    return mistakes


def _units_of(name: str) -> Collection[str]:
    return {
        "activated": DATE_ORDERS,
        "ends": DATE_ORDERS,
        "contract_months": quantities.MONTHS + quantities.YEARS,
        "discount": quantities.MONEY,
        "used": quantities.SIZES,
        "lots": quantities.SIZES,
    }.get(name, ())
