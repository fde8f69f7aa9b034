"""Refuses a number that E.164 allows and its country does not. Such a SIM would never be rated."""

from functools import lru_cache

import phonenumbers

from enforcer.catalog.model import Catalog
from enforcer.tools.cells import read_number


def read_subscriber(text: str, numbering: Catalog) -> str:
    number, home = read_number(text, numbering), numbering.country_code
    if number.startswith(home):
        digits = len(number) - len(home)
        if digits > numbering.national_digits and digits not in _lengths(home, True):
            raise ValueError(f"{text!r} has too many digits for +{home}")
        return number
    code = next((number[:size] for size in (1, 2, 3) if _lengths(number[:size], False)), "")
    digits = len(number) - len(code)
    if text.lstrip("'(").startswith(("+", "00")):
        if code and digits > max(_lengths(code, False)):
            raise ValueError(f"{text!r} has too many digits for +{code}")
    elif len(number) == numbering.national_digits + 1 or digits not in _lengths(code, True):
        # A national number with a digit too many looks like a foreign one.
        raise ValueError(f"{text!r} has too many digits; if it is foreign, begin it with +")
    return number


@lru_cache(maxsize=4096)
def _lengths(code: str, is_mobile: bool) -> frozenset[int]:
    """Of the national numbers under a country code. Empty if there is no such code."""
    lengths: set[int] = set()
    for region in phonenumbers.region_codes_for_country_code(int(code or 0)):
        plan = phonenumbers.PhoneMetadata.metadata_for_region_or_calling_code(int(code), region)
        if plan and (kind := plan.mobile if is_mobile else plan.general_desc):
            lengths.update(kind.possible_length or ())
    return frozenset(lengths)
