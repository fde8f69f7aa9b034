"""Tells an unknown column that probably matters from an unrelated one.

A column is in doubt for a field only if no other column gives that field, so that its default
would be used, and if its values could be the field's and are not just that default. Then it is in
doubt if its heading has one of the field's words; or if the values are telling by themselves, and
the heading has no word that explains them.
"""

import re
from collections.abc import Callable, Collection, Iterable, Iterator
from dataclasses import dataclass
from datetime import date
from zoneinfo import ZoneInfo

from enforcer.tools import cells, dates, quantities
from enforcer.tools.columns import IGNORE, Layout, Names, letter_of
from enforcer.tools.headings import without_unit

_VALUES_KEPT = 200
_NOTHING = re.compile(r"|[-–—]|0([.,]0+)?( ?[^\W\d]+)?|null|\\n|n/a|brak|none")
# Headings that explain any value.
_UNRELATED = re.compile(
    r"\b(lp|l p|id|nr|no|row|index|uid)\b|uwag|notat|note|comment|koment|remark|opis|descr|adres"
    r"|address|ulic|street|miast|city|kod|code|zip|region|nip|pesel|regon|mail|imie|nazwisk|name"
    r"|imei|iccid|opiekun|handlow|sales|dealer|segment|oddzial|branch|wiek|\bage\b|score|rating"
    r"|priory|priori|pietr|floor|liczba|ilosc|count\b|qty|quantity|numer|number|kontakt|contact"
    r"|scoring|pamiec|memory|storage"
)


@dataclass(frozen=True, slots=True)
class _Clue:
    field: str
    words: str  # in a heading, they point to the field
    other_words: str  # these explain such values otherwise
    fits: Callable[[str], bool]
    is_telling: Callable[[Collection[str]], bool]
    weaker_words: str = "^$"  # these explain the values, but yield to `words`


def _reads(reader: Callable[[str], object]) -> Callable[[str], bool]:
    def reads(text: str) -> bool:
        try:
            reader(text)
        except ValueError:
            return False
        return True

    return reads


def _is_past_date(text: str) -> bool:
    text = dates.without_serial(text, dates.USUAL_EPOCH)
    for order in dates.DATE_ORDERS:
        try:
            day = dates.read_date(text, order, ZoneInfo("UTC"))
        except ValueError:
            continue
        if day.year >= 1996 and (day - date.today()).days <= 1:
            return True
    return False


def _has_digit(text: str) -> bool:
    return any(map(str.isdigit, text))


def _unit(text: str) -> str:
    return (quantities.split_unit(text) or ("", ""))[1]


def _wholes(values: Collection[str]) -> set[int]:
    """Empty unless all are small whole numbers."""
    are_small = all(re.fullmatch(r"[0-9]{1,2}", value) for value in values)
    return set(map(int, values)) if are_small else set()


def _may_hold_cycle_day(text: str) -> bool:
    """A day but the first, by itself or in a date."""
    return bool(re.fullmatch(r"(\D*|[0-9]{4}-[0-9]{2}-)(0?[2-9]|[12][0-9]|3[01])(\D.*)?", text))


def _are_cycle_days(values: Collection[str]) -> bool:
    days = _wholes(values)
    is_count = days == set(range(1, len(days) + 1))
    return 5 < max(days, default=0) <= 31 and not is_count and not days <= {12, 24}


def _most(test: Callable[[str], object]) -> Callable[[Collection[str]], bool]:
    return lambda values: 2 * sum(bool(test(value)) for value in values) > len(values)


def _any_has(pattern: str) -> Callable[[Collection[str]], bool]:
    return lambda values: any(re.fullmatch(pattern, cells.folded(value)) for value in values)


_is_flag = _reads(cells.read_flag)
_OTHER_DAYS = (
    r"urodz|birth|\bdob\b|faktur|invoic|platn|payment|paid|\bdue\b|wplat|e(ks|x)port|modyf|modif"
    r"|updat|zmian|chang|aktualiz|ostatn|last|konc|koniec|\bend|expir|wazn(?!\w* od\b)|wygas"
    r"|wydruk|print|ra?e?port|gener|zgod|consent|dowod|paszport|dokument|document"
)
_OTHER_AMOUNTS = r"limit|allowance|quota|size|rozmiar|wielkosc|minut|sms|mms|poprzed|previous|last"
_CHARGES = (
    r"oplat|fee|cen[ay]|price|sald|balance|abonament|faktur|invoic|total|sum[ay]|razem|\bdue\b"
    r"|arpu|kaucj|deposit|limit|nalezn|zaleg|zadluz|debt|koszt|cost|charge|kwota|amount|netto"
    r"|brutto|vat|platn|payment|zaplat|wplat|przychod|revenue|\brat[ay]\b|wartosc|value"
    r"|minut|sms"
)
# As a status, in a word or a code. Such a SIM would open with full service.
_NOT_LIVE = re.compile(
    r"[sz]|susp|zaw|blk|closed|(w )?windykacj[ai]|(terminat|cancel|deactiv|disconnect|disabl"
    r"|rozwiaz|zamkniet|dezaktyw|zdezaktyw|wylacz|odlacz|anulow)\w*"
)
_CLUES = (
    _Clue(
        "activated",
        r"aktyw|activ|start|rozpocz|poczat|begin|since|podpis|zawar|uruchom|join|sign|\bod\b|from",
        _OTHER_DAYS,
        lambda text: _is_past_date(text) or bool(re.search(r"(19|20)[0-9]{2}", text)),
        _most(_is_past_date),
    ),
    _Clue(
        "cycle_day",
        r"cykl|cycl|rozlicz|bill?ing|\bbill|dzien|\bday\b|\bbcd\b|reset|odnow|renew",
        r"urodz|birth|platn|payment|\bdue\b|ostatn|last|\bdni\b|\bdays\b|adres|address|\bid\b",
        _may_hold_cycle_day,
        _are_cycle_days,
        _CHARGES,
    ),
    _Clue(
        "contract_months",
        r"umow|contract|kontrakt|zobowiaz|commit|lojal|\bterm\b|miesiec|months|okres",
        r"\b(nr|no|id)\b|numer|number|pozost|remain|left|^(miesiac|month)$",
        lambda text: bool(re.fullmatch(r"(?!24\b)[0-9]{1,2}( ?[^\W\d].*)?", text)),
        lambda values: {0} < _wholes(values) | {0} <= {0, 12, 18, 24, 36, 48},
        _CHARGES,
    ),
    _Clue(
        "discount",
        r"rabat|discount|\bdisc\b|znizk|upust|ulg|rebate|bonifik|obniz|reduc",
        r"kod|code|koniec|\bend|expir|wazn",
        _has_digit,
        _most(lambda text: _unit(text) in quantities.MONEY),
        _CHARGES,
    ),
    _Clue("used.roaming", r"roam|\b(ue|eu)\b", _OTHER_AMOUNTS, _has_digit, lambda _: False),
    _Clue(
        "used",
        r"zuzy|wykorzyst|\bused|usage|consum|pozostal|remain|\bleft|transfer|\bdane\b|traffic",
        _OTHER_AMOUNTS + r"|roam|miesiec|months|\bdni\b|\bdays\b",
        lambda text: quantities.split_unit(text) is not None,
        _most(lambda text: _unit(text) in quantities.SIZES),
    ),
    _Clue(
        "packs",
        r"dokup|(dodatk|kupion).*pakiet|pakiet.*(dodatk|kupion)|\bpacks?\b|add ?ons?\b|top ?up",
        r"minut|sms",
        lambda text: not _is_flag(text) or cells.read_flag(text),
        lambda _: False,
    ),
    _Clue(
        "suspended",
        r"zawiesz|suspen|blok|block|barr|wstrzym",
        r"roam|premium|sms|adres|address",
        lambda text: not _is_flag(text) or cells.read_flag(text),
        _any_has(r"suspen\w*|barred|blocked|inactive|(zawiesz|zablok|wstrzym|nieaktyw)\w*"),
    ),
    _Clue(
        "suspended",
        r"status|\bstan\b",
        r"faktur|invoic|platn|payment|zamow|order|zglosz|ticket|reklam|cywil|marital|zgod|consent",
        lambda text: bool(_NOT_LIVE.fullmatch(cells.folded(text))),
        lambda _: False,
    ),
    _Clue(
        "imsi",
        r"imsi",
        r"imei",
        _has_digit,
        _most(lambda text: re.fullmatch(r"2[0-9]{14}", text)),
    ),
    _Clue("user_name", r"radius|pppoe|user ?name", "^$", lambda it: " " not in it, lambda _: False),
    _Clue(
        "user_name",
        r"^(user|uzytkownik)$|\b(apn|nai|ppp|aaa)\b",
        "mail",
        lambda text: "@" in text,
        lambda _: False,
    ),
    _Clue(
        "options",
        r"opcj|option",
        r"zgod|consent|marketing|newsletter|rodo|gdpr|vip|\bvat\b|firma|business|verif|weryf|test"
        r"|paid|zaplac|oplac|esim|glown|main|primary|zawiesz|suspen|^roaming$",
        bool,
        lambda values: all(map(_is_flag, values)) and not _wholes(values),
    ),
)
_MAIN_SIM = re.compile(r"glown[ay]|main|primary|master")


class UnknownColumns:
    """Keeps some of the values of each unknown column, wherever in the file they are."""

    def __init__(self, layout: Layout, names: Names) -> None:
        self._layout, self._names = layout, names
        self._values: dict[int, set[str]] = {place: set() for place in layout.unknown}

    def see(self, rows: Collection[list[str]]) -> None:
        for place, values in self._values.items():
            if len(values) < _VALUES_KEPT:
                distinct = dict.fromkeys(row[place] for row in rows)
                values.update(list(distinct)[:_VALUES_KEPT])

    def causes(
        self, given: Iterable[str], has_open_options: bool, has_pools: bool
    ) -> Iterator[str]:
        """`given` are the fields that some row has a value for."""
        settled = {*given, *(name.partition(".")[0] for name in given if name != "used.roaming")}
        settled = settled - {"options"} if has_open_options else settled | {"options"}
        for place, kept in self._values.items():
            heading = self._layout.unknown[place]
            texts = (cells.trimmed(value)[:200] for value in kept)
            values = {text for text in texts if not _NOTHING.fullmatch(cells.folded(text))}
            name = heading or letter_of(place)
            ignore = f'--column "{name}={IGNORE}"'
            if values and (field := self._field_in_doubt(heading, values, settled)):
                example = {"options": "option.NAME"}.get(field, field)
                yield (
                    f"the column {name!r} (with {min(values)[:30]!r}) is unknown and may hold "
                    f'{field}; give --column "{name}={example}" or {ignore}'
                )
            elif other := self._column_in_other_units(values, settled):
                yield (
                    f"the column {name!r} may give another unit for {other!r}; put the unit in "
                    f"that heading or its cells, and give {ignore}"
                )
            elif has_pools and _tells_main_sim(heading, values):
                yield f"the column {name!r} may mark main SIMs; put each first, and give {ignore}"

    def _column_in_other_units(self, values: set[str], settled: set[str]) -> str | None:
        """One whose bare numbers are read in a unit that these values contradict."""
        units = set(map(cells.folded, values))
        own: Collection[str]
        kind: Collection[str]
        for column in self._layout.columns:
            if column.field == "used" and (column.unit or column.has_own_name):
                own = quantities.BYTES if column.unit in ("", *quantities.BYTES) else (column.unit,)
                kind = quantities.SIZES
            elif column.field == "discount" and column.unit not in ("", *quantities.HUNDREDTHS):
                own, kind = quantities.spellings_of(column.unit), quantities.MONEY
            else:
                continue
            if column.field in settled and units.issubset(kind) and not units.issubset(own):
                return column.heading
        return None

    def _field_in_doubt(self, heading: str, values: set[str], settled: set[str]) -> str | None:
        text, unit = without_unit(re.sub(r"(?<=[a-z])(?=[A-Z][a-z])", " ", heading))
        if text in quantities.SIZES[1:]:  # the heading is nothing but a unit
            unit = text
        words = re.sub(r"[\W_]+", " ", text)
        if unit in quantities.MONTHS and words in ("liczba", "ilosc", "number of"):
            words = "months"
        if unit in quantities.SIZES or unit in quantities.MONEY:
            values = {value if _unit(value) else f"{value} {unit}" for value in values}
        clues = [
            clue
            for clue in _CLUES
            if clue.field not in settled and not (words and re.search(clue.other_words, words))
        ]
        for clue in clues:
            if re.search(clue.words, words) and any(map(clue.fits, values)):
                return clue.field
        parts = {cells.plain_name(it) for value in values for it in re.split("[;,|=]", value)}
        for kind in ("packs", "options"):
            if kind not in settled and not parts.isdisjoint(self._names.of(kind)):
                return kind
        for clue in [] if _UNRELATED.search(words) else clues:
            is_explained = words and re.search(clue.weaker_words, words)
            if not is_explained and any(map(clue.fits, values)) and clue.is_telling(values):
                return clue.field
        return None


def _tells_main_sim(heading: str, values: set[str]) -> bool:
    if _MAIN_SIM.search(cells.folded(heading)):
        return bool(values) and all(map(_is_flag, values))
    return any(_MAIN_SIM.fullmatch(cells.folded(value)) for value in values)
