"""The names, numbers and answers in an import file, as people and spreadsheets write them.

Each reader takes a trimmed cell that is not empty, and raises ValueError with the cause. What could
be read in two ways is refused.
"""

import json
import re
import unicodedata
from collections.abc import Iterator

from enforcer import limits
from enforcer.catalog.model import Catalog
from enforcer.rating.refusal import Refusal
from enforcer.wire.values import read_subscriber

_INVISIBLE = dict.fromkeys(map(ord, "\ufeff\u200b\u200e\u200f\u202a\u202c\u202d\u2060"))
_SHORTENED = re.compile(r"[0-9]([.,][0-9]+E\+?|E\+)[0-9]+", re.IGNORECASE)
_EXPONENT = re.compile(r"([1-9])[.,]([0-9]+)E\+?([0-9]{1,2})", re.IGNORECASE)
_CONTROL = re.compile(r"[\x00-\x1f\x7f-\x9f\u2028\u2029]")
_SPREADSHEET_ERROR = re.compile(r"#(#+|N/[AD]!?|NAME\?|[A-Z/0]+!)")
_FRACTION = re.compile(r"(\+?[0-9]{7,})[.,]([0-9]+)")
_GROUPED = re.compile(r"[1-9][0-9]{0,2}(([\s'’])[0-9]{3}(\2[0-9]{3})*|([.,])[0-9]{3}(\4[0-9]{3})+)")
_THOUSANDS = re.compile(r"[0-9]{1,20}|[0-9]{1,3}([\s.,'’][0-9]{3}){1,6}")
_WHOLE = re.compile(r"([0-9]{1,20})([.,]00?)?")
_PAIR_BREAK = re.compile(r"[;|]|,(?![0-9])|\s+(?=[\w-]+\s*[=:])")
_FLAGS = {
    **dict.fromkeys(("true", "yes", "y", "t", "on", "1", "enabled", "tak", "prawda"), True),
    **dict.fromkeys(("false", "no", "n", "f", "off", "0", "disabled", "nie", "falsz"), False),
}
_SUSPENDED = re.compile(r"suspended|barred|blocked|(zawieszon|wstrzyman|zablokowan)[aye]")
_ACTIVE = re.compile(r"active|(aktywn|czynn)[aye]")
_ABSENT = ("brak", "none", "null", "(null)", "n/a", "n/d", "b/d", "-")
_IMSI = re.compile(r"[0-9]{14,15}")
_MARKS = re.compile(r"[\u0300-\u036f]")


def trimmed(cell: str) -> str:
    if not cell.isascii():
        cell = unicodedata.normalize("NFC", cell.translate(_INVISIBLE))
    cell = cell.strip()
    # The way to make a spreadsheet keep digits as text.
    return cell[2:-1].strip() if cell[:2] == '="' and cell[-1] == '"' else cell


def folded(text: str) -> str:
    """In lower case, without diacritics, and with single spaces."""
    if not text.isascii():
        text = _MARKS.sub("", unicodedata.normalize("NFKD", text.casefold())).replace("ł", "l")
    return " ".join(text.lower().split())


def plain_name(text: str) -> str:
    """A catalogue's name as people may type it."""
    return re.sub(r"[\s_\u2010-\u2015-]+", "-", text.strip().casefold())


def require_undamaged(text: str) -> None:
    if _SHORTENED.fullmatch(text):
        raise ValueError(
            f"a spreadsheet has shortened this to {text!r}; export the column again as text"
        )
    if text[0] == "#" and _SPREADSHEET_ERROR.fullmatch(text):
        raise ValueError(f"{text!r} is a spreadsheet's error")


def _without_exponent(text: str) -> str:
    """Only if every digit is there, as in 4.8100000001E+10."""
    match = _EXPONENT.fullmatch(text)
    return match[1] + match[2] if match and len(match[2]) == int(match[3]) else text


def read_name(text: str) -> str:
    require_undamaged(text)
    if "\ufffd" in text:
        raise ValueError(f"{text!r} has a damaged letter; name the file's encoding with --encoding")
    if _CONTROL.search(text):
        raise ValueError(f"{text[:60]!r} holds a line break or a control character")
    if len(text) > limits.NAME_CHARACTERS:
        raise ValueError(f"longer than {limits.NAME_CHARACTERS} characters")
    return text.replace("\xa0", " ")


def read_number(text: str, numbering: Catalog) -> str:
    if not text.isdigit():
        text = _without_exponent(text.removeprefix("'") or text)
        require_undamaged(text)
        if fraction := _FRACTION.fullmatch(text):
            if fraction[2] not in ("0", "00"):
                raise ValueError(f"{text!r} has a fraction")
            text = fraction[1]
        elif _GROUPED.fullmatch(text):
            text = re.sub(r"\D", "", text)
    try:
        number = read_subscriber(text, numbering)
    except Refusal as refusal:
        raise ValueError(refusal.message.removeprefix("subscriber: ")) from None
    code, digits = numbering.country_code, numbering.national_digits
    if len(number) < digits + (len(code) if number.startswith(code) else 0):
        raise ValueError(f"{text!r} has too few digits")
    return number


def is_absent(text: str) -> bool:
    """Whether it stands where a SIM has no IMSI or user name."""
    return text.lower() in _ABSENT


def read_imsi(text: str) -> str:
    digits = _without_exponent(text.removeprefix("'"))
    digits = re.sub(r"[.,]00?$|[\s-]|[.,](?=[0-9]{3}\b)", "", digits)
    if not _IMSI.fullmatch(digits):
        require_undamaged(text)
        raise ValueError(f"expected 14 or 15 digits, got {text[:60]!r}")
    return digits


def read_whole(text: str, decimal_mark: str | None = None) -> int:
    if whole := _WHOLE.fullmatch(_without_exponent(text)):
        return int(whole[1])
    if decimal_mark:
        digits, _, fraction = text.partition(decimal_mark)
        if not fraction.strip("0") and _THOUSANDS.fullmatch(digits):
            return int(re.sub(r"\D", "", digits))
    elif _GROUPED.fullmatch(text):
        return int(re.sub(r"\D", "", text))
    require_undamaged(text)
    raise ValueError(f"expected a whole number, got {text[:60]!r}")


def read_flag(text: str) -> bool:
    if (flag := _FLAGS.get(folded(text))) is None:
        raise ValueError(f"expected true or false, got {text[:60]!r}")
    return flag


def read_tick(text: str) -> bool:
    """SAP writes X for yes, and nothing for no."""
    return text in ("X", "x") or read_flag(text)


def is_state(text: str) -> bool:
    return any(words.fullmatch(folded(text)) for words in (_SUSPENDED, _ACTIVE))


def read_state(text: str) -> bool:
    """Whether a SIM is suspended."""
    if _SUSPENDED.fullmatch(word := folded(text)):
        return True
    if not _ACTIVE.fullmatch(word):
        raise ValueError(f"expected active or suspended, got {text[:60]!r}")
    return False


def read_pairs(text: str, alone: str = "true") -> Iterator[tuple[str, str]]:
    """`a=1; b=2` or a JSON object. A name by itself has the value `alone`."""
    if text[0] == "{":
        try:
            pairs = json.loads(text, object_pairs_hook=list)
        except (ValueError, RecursionError):
            raise ValueError(f"{text[:60]!r} is not JSON") from None
    else:
        parts = [part for part in _PAIR_BREAK.split(text) if part.strip()]
        pairs = [(*re.split("[=:]", part, maxsplit=1), alone)[:2] for part in parts]
    for name, value in pairs:
        if not str(value).strip():
            raise ValueError(f"{name.strip()!r} has no value")
        yield plain_name(name), str(value).strip()
