"""Finds a number, however people spell it, and its aliases in text."""

import re
from collections.abc import Collection

from enforcer.catalog.model import Catalog

ERASED = "(erased)"

_GAP = r"[\s().\-\u2010-\u2015]{0,3}"


class Mentions:
    def __init__(self, number: str, aliases: Collection[str], catalog: Catalog) -> None:
        self.number = number
        self.names = {number, *(alias.casefold() for alias in aliases)}
        national = number.removeprefix(catalog.country_code)
        if len(national) == catalog.national_digits:
            digits = rf"(?:{_GAP.join(catalog.country_code)}{_GAP})?{_GAP.join(national)}"
        else:
            digits = _GAP.join(number)
        spelt = rf"\+?(?<!\d)0{{0,2}}{digits}(?!\d)"
        values = [_as_word(alias.partition(":")[2]) for alias in aliases]
        self._number = re.compile(spelt)
        self._any = re.compile("|".join([*values, spelt]), re.IGNORECASE)

    def is_name(self, name: str) -> bool:
        return name.casefold() in self.names

    def are_in(self, text: str) -> bool:
        return self._any.search(text) is not None

    def without_number(self, text: str) -> str:
        return self._number.sub(ERASED, text)

    def without_any(self, text: str) -> str:
        """Only for free text: a user name may be any word."""
        return self._any.sub(ERASED, text)


def _as_word(value: str) -> str:
    edge = r"\d" if value.isdigit() else r"[^\W_]"
    return rf"(?<!{edge}){re.escape(value)}(?!{edge})"
