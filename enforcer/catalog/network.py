"""Radios, zones and access points, in the one spelling that the rules use."""

import re
from typing import Final

RATS: Final = ("2g", "3g", "lte", "5g", "other")
LTE: Final = 2
OTHER_RAT: Final = 4

_RAT_SPELLINGS: Final = (
    ("2g", "geran", "gprs", "edge"),
    ("3g", "utran", "umts", "hspa", "hspa+"),
    ("lte", "eutran", "4g"),
    ("5g", "nr"),
)
RAT_BY_NAME: Final = {name: rat for rat, names in enumerate(_RAT_SPELLINGS) for name in names}
# 3GPP-RAT-Type, as RADIUS and Gy carry it.
_RAT_NAMES: Final = {1: "3g", 5: "3g", 2: "2g", 6: "lte", 8: "lte", 9: "lte", 51: "5g"}
RAT_BY_3GPP_CODE: Final = {code: RAT_BY_NAME[name] for code, name in _RAT_NAMES.items()}

# The usual zone and APN are spelt as nothing, which costs nothing to store or to compare.
HOME: Final = ""
INTERNET: Final = ""

_OPERATOR_SUFFIX: Final = re.compile(r"(\.apn\.epc)?\.mnc\d+\.mcc\d+\.(gprs|3gppnetwork\.org)\.?$")


def rat_named(name: str) -> int:
    return RAT_BY_NAME.get(name.strip().lower(), OTHER_RAT)


def apn_named(name: str) -> str:
    plain = _OPERATOR_SUFFIX.sub("", name.strip().lower())
    return INTERNET if plain == "internet" else plain
