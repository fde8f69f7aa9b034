"""What each column of an import file holds, going by its heading."""

import difflib
import re
from collections.abc import Iterable, Mapping
from dataclasses import dataclass, field

REQUIRED = ("account", "plan", "subscriber")
OPTIONAL = ("activated", "cycle_day", "contract_months", "discount", "options", "used", "lots")

_FIELDS = {name.replace("_", ""): name for name in REQUIRED + OPTIONAL} | {
    "accountid": "account",
    "msisdn": "subscriber",
    "subscribers": "subscriber",
    "activation": "activated",
    "activationdate": "activated",
}
_NOT_LETTERS = re.compile(r"[\W_]+")
_ONE_OF_MANY = re.compile(r"(options?|useds?|lots?|ends?)([\s._:\[(-]+)([a-z0-9].*?)[\s\])]*")
_MANY = {"option": "options", "used": "used", "lot": "lots", "end": "ends"}


@dataclass(frozen=True, slots=True)
class Headings:
    """What the header row of a kind of table is known by."""

    required: tuple[str, ...]
    fields: Mapping[str, str]  # by heading, in lower case and without signs or spaces
    rivals: str  # what to say of several sheets that have such a header

    def field_of(self, heading: str) -> str:
        return self.fields.get(_NOT_LETTERS.sub("", heading.casefold()), "")

    def required_in(self, cells: Iterable[str]) -> set[str]:
        return set(map(self.field_of, cells)).intersection(self.required)


ACCOUNTS = Headings(REQUIRED, _FIELDS, "hold accounts; choose with --sheet")


@dataclass(frozen=True, slots=True)
class Column:
    place: int
    heading: str
    field: str
    key: str | None = None  # the option or bucket, for a column that holds only one


@dataclass
class Layout:
    columns: list[Column] = field(default_factory=list)
    ignored: list[str] = field(default_factory=list)
    mistakes: list[str] = field(default_factory=list)


def plain_name(text: str) -> str:
    """A catalogue's name as people may type it."""
    return re.sub(r"[\s_\u2010-\u2015-]+", "-", text.strip().casefold())


def _keyed_columns(headings: list[str]) -> dict[int, Column]:
    """By place. `Lot number` and `End date` are common, and no bucket's unless they pair up."""
    columns, doubtful = [], set()
    for place, heading in enumerate(headings):
        if match := _ONE_OF_MANY.fullmatch(heading.casefold()):
            word, mark, key = match.groups()
            columns.append(Column(place, heading, _MANY[word.removesuffix("s")], plain_name(key)))
            if word in ("lot", "end", "ends") and "." not in mark:
                doubtful.add(place)
    present = {(column.field, column.key) for column in columns}
    return {
        column.place: column
        for column in columns
        if column.place not in doubtful or {("lots", column.key), ("ends", column.key)} <= present
    }


def read_header(cells: list[str]) -> Layout:
    layout = Layout()
    known: dict[tuple[str, str | None], Column] = {}
    headings = [cell.strip() for cell in cells]
    keyed = _keyed_columns(headings)
    for place, heading in enumerate(headings):
        if name := ACCOUNTS.field_of(heading):
            column = Column(place, heading, name)
        elif place in keyed:
            column = keyed[place]
        else:
            layout.ignored += [heading] if heading else []
            continue
        if (first := known.setdefault((column.field, column.key), column)) is not column:
            layout.mistakes.append(f"the columns {first.heading!r} and {heading!r} mean the same")
    layout.columns = list(known.values())
    for (name, key), column in known.items():
        if name == "ends" and ("lots", key) not in known:
            layout.mistakes.append(f"the column {column.heading!r} needs 'lots.{key}' beside it")
    # Ignoring a misspelt heading would give every account a default without a word.
    absent = [name for name in OPTIONAL if (name, None) not in known]
    for heading in layout.ignored:
        if meant := difflib.get_close_matches(heading.casefold(), absent, 1, 0.8):
            layout.mistakes.append(f"rename the column {heading!r} to {meant[0]!r}, or remove it")
    return layout
