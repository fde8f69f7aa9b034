"""The Polish and English headings that the import knows, and the units that they may carry."""

import re
from collections.abc import Iterable, Mapping
from dataclasses import dataclass
from functools import lru_cache

from enforcer.tools import quantities
from enforcer.tools.cells import folded

REQUIRED = ("account", "plan", "subscriber")

# For each field, its headings from the surest to the weakest, with `|` between the ranks. A
# column gives way to one of a surer rank. The first rank is our own names.
_HEADINGS = {
    "account": """account, account id | konto, id konta, nr konta, identyfikator konta, account nr,
        acct, acct nr, acct id, billing account, billing account nr, billing account id,
        konto abonenta, konto abonenckie, nr konta abonenta, nr konta abonenckiego, konto klienta,
        nr konta klienta, konto bilingowe, konto billingowe, konto rozliczeniowe
        | account name, nazwa konta | customer id, customer nr, client id, client nr, id klienta,
        nr klienta, kod klienta, nr ewidencyjny""",
    "plan": """plan | taryfa, plan taryfowy, nazwa taryfy, nazwa planu, kod taryfy, kod planu,
        tariff, tariff plan, tariff name, tariff code, rate plan, price plan, plan name, plan code,
        plan id, data plan, service plan | abonament, oferta, offer, subscription, product,
        produkt | pakiet, package""",
    "subscriber": """subscriber, subscribers, msisdn | nr msisdn, msisdn nr, nr telefonu, nr tel,
        nr abonenta, nr abonencki, nr komorkowy, nr telefonu komorkowego, phone nr, telephone nr,
        mobile nr, mobile phone nr, subscriber nr, cell nr, mdn | telefon, tel, nr, komorka,
        telefon komorkowy, phone, telephone, mobile, mobile phone | abonent""",
    "activated": """activated, activation, activation date | data aktywacji, aktywacja, aktywowano,
        data aktywacji konta, data aktywacji uslugi, aktywny od, aktywna od, aktywne od,
        activated on, activated at, date activated, date of activation, active since, active from
        | data rozpoczecia, data rozpoczecia umowy, poczatek umowy, data uruchomienia, umowa od,
        start date, contract start, contract start date, service start, service start date
        | data akt, data aktyw, dt aktywacji, activation dt, data aktywacji sim,
        data aktywacji karty, data aktywacji karty sim, data aktywacji numeru, dzien aktywacji,
        data uruchomienia uslugi, data rozpoczecia uslugi, sim activation date""",
    "cycle_day": """cycle day | dzien cyklu, dzien cyklu rozliczeniowego, dzien rozliczeniowy,
        dzien rozliczenia, dzien okresu rozliczeniowego, pierwszy dzien cyklu, billing day,
        bill day, billing cycle day, bill cycle day, cycle start day
        | cykl, cykl rozliczeniowy, poczatek cyklu, cycle, billing cycle, bill cycle
        | cykl bilingowy, cykl billingowy, dzien bilingowy, dzien billingowy,
        dzien cyklu bilingowego, dzien cyklu billingowego, dzien rozpoczecia cyklu""",
    "contract_months": """contract months | okres umowy, dlugosc umowy, czas umowy,
        czas trwania umowy, miesiace umowy, okres zobowiazania, contract length, contract term,
        contract duration, contract period, commitment, commitment months, term, term months""",
    "discount": """discount | rabat, znizka, upust, kwota rabatu, wartosc rabatu, rabat miesieczny,
        rabat brutto, discount amount, monthly discount""",
    "options": "options | opcje",
    "used": """used | zuzycie, zuzycie danych, zuzyto, zuzyte, zuzyte dane, zuzyty transfer,
        wykorzystano, wykorzystane, wykorzystanie, wykorzystane dane, wykorzystanie danych,
        wykorzystany transfer, usage, data usage, data used, used data, total usage""",
    "used.roaming": """| roaming, roaming ue, roaming eu, eu roaming, zuzycie w roamingu,
        zuzycie roamingu, zuzycie roaming, zuzycie w ue, dane w roamingu, wykorzystany roaming,
        roaming wykorzystany, wykorzystano w roamingu, roaming used, roaming usage, roaming data,
        roaming data used, eu roaming used, cap used roaming""",
    "packs": """packs | pakiety, dokupione pakiety, kupione pakiety, zakupione pakiety,
        pakiety dodatkowe, dodatkowe pakiety, packs bought, bought packs, purchased packs,
        extra packs, data packs""",
    "lots": "lots",
    "imsi": "imsi | nr imsi, imsi nr, sim imsi",
    "user_name": """user name | nazwa uzytkownika, radius user name, radius user, radius login,
        login radius, ppp user name, login ppp | login""",
    "suspended": """suspended | zawieszony, zawieszona, zawieszone, zawieszenie, czy zawieszony,
        czy zawieszona, is suspended, suspension, barred
        | zablokowany, zablokowana, czy zablokowany, czy zablokowana""",
    "active": "active | aktywny, aktywna, aktywne, czy aktywny, czy aktywna, is active",
    "status": """status | stan, state, status sim, status karty, status numeru, status uslugi,
        stan karty, sim status, subscriber status, line status, status konta, account status
        | status abonenta, status karty sim, status linii, stan linii, stan uslugi, stan numeru,
        service status, subscription status""",
}

_NUMBER_WORD = re.compile(r"\b(numer|number|num|no)\b|#")
_BRACKET = re.compile(r"(.+?)\s*[\[(]\s*(?:(?:w|in) )?([^\[(]*?)\.?\s*[\])]\W*")
_LAST_WORD = re.compile(r"(.*?[^\W\d])[\s_,/]+(?:(?:w|in)[ _])?([^\s_,/]+?)\.?")
_JOINED_UNIT = re.compile(r"(?<=[a-z]{2})(?=([KMGT]i?B|PLN)$)")
_UNITS = {*quantities.SIZES, *quantities.MONEY, *quantities.MONTHS, *quantities.YEARS, "%"}
_ORDER = re.compile(r"([dmyr])\1+\W?([dm])\2+\W?([dmyr])\3+")
_HINT = re.compile(r"\w+/\w+|[0-9]+ ?- ?[0-9]+|e\.?164|msisdn|szt|dzien|day|wymagane|required")


def _key(text: str) -> str:
    return re.sub(r"[\W_]+", "", _NUMBER_WORD.sub("nr", text.replace("_", " ")))


_KNOWN = {
    _key(heading): (field, rank)
    for field, ranks in _HEADINGS.items()
    for rank, headings in enumerate(ranks.split("|"))
    for heading in headings.split(",")
    if heading.strip()
}
FIELDS = tuple(name for name in _HEADINGS if "." not in name)


@lru_cache(maxsize=4096)
def without_unit(heading: str) -> tuple[str, str]:
    """Folded, and with its unit apart. A pattern of dates gives the unit `dmy`, `mdy` or `ymd`."""
    text = folded(_JOINED_UNIT.sub(" ", heading[:200]))
    if match := _BRACKET.fullmatch(text):
        if order := _ORDER.fullmatch(match[2]):
            return match[1], "".join(order.groups()).replace("r", "y")
        if (unit := match[2].replace("-", "")) in _UNITS or _HINT.fullmatch(match[2]):
            return match[1], unit if unit in _UNITS else ""
    match = None if _key(text) in _KNOWN else _LAST_WORD.fullmatch(text)
    if match and match[2] in _UNITS and len(match[2]) > 1:
        return match[1], match[2]
    return text, "%" * text.endswith("%")


def meaning_of(heading: str) -> tuple[str, int]:
    """Its field, or nothing, and its rank."""
    if heading.strip() == "#":  # the row's number
        return "", 0
    return _KNOWN.get(_key(without_unit(heading)[0]), ("", 0))


@dataclass(frozen=True, slots=True)
class Headings:
    """What the header row of a kind of table is known by."""

    required: tuple[str, ...]
    fields: Mapping[str, str]  # by heading, in lower case and without signs or spaces
    rivals: str  # what to say of several sheets that have such a header
    advice: str = ""  # what to add if there is no such header

    def field_of(self, heading: str) -> str:
        return self.fields.get(re.sub(r"[\W_]+", "", heading.casefold()), "")

    def required_in(self, cells: Iterable[str]) -> set[str]:
        return set(map(self.field_of, cells)).intersection(self.required)

    def are_ours(self, cells: Iterable[str]) -> bool:
        """Whether the header has our own names, which outweigh any others."""
        return False


class _AccountHeadings(Headings):
    def field_of(self, heading: str) -> str:
        chosen = self.fields.get(folded(heading).strip('"'))
        return meaning_of(heading)[0] if chosen is None else chosen

    def are_ours(self, cells: Iterable[str]) -> bool:
        meanings = set(map(meaning_of, cells))
        return not self.fields and all((name, 0) in meanings for name in self.required)


def account_headings(chosen: Mapping[str, str]) -> Headings:
    """`chosen` is what `--column` gave."""
    advice = '. Name each with --column "HEADING=FIELD"'
    return _AccountHeadings(REQUIRED, chosen, "hold accounts; choose with --sheet", advice)


ACCOUNTS = account_headings({})
