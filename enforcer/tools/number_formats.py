"""What a workbook's number format makes of a value: its rounding, padding, units and dates.

Separators of thousands are left out and the decimal mark is a point, as both follow the reader's
locale. A minus sign is always kept, and so are the digits that an exponent hides.
"""

import operator
import re
from dataclasses import dataclass
from datetime import datetime, timedelta
from decimal import ROUND_HALF_UP, Context, Decimal
from functools import lru_cache

from enforcer.tools.cell_types import Day, Figure, Unreadable

_EXACT_BELOW = 10**15
_VALUES_REMEMBERED = 4096  # a column has few distinct dates and prices
_LAST_SERIAL = 2_958_465  # 9999-12-31
_ROUNDING = Context(prec=400, rounding=ROUND_HALF_UP)
_TOKEN = re.compile(r'"[^"]*"?|[\\_*].|\[[^\]]*\]|general|am/pm|e[+-]|.', re.IGNORECASE | re.DOTALL)
_CONDITION = re.compile(r"\[(<=|>=|<>|<|>|=)\s*(-?[0-9.]+(?:[Ee][+-]?[0-9]+)?)\]")
_COMPARISONS = {
    "<": operator.lt,
    "<=": operator.le,
    ">": operator.gt,
    ">=": operator.ge,
    "=": operator.eq,
    "<>": operator.ne,
}
_DIGITS = ("0", "#", "?")


def _literal(token: str) -> str:
    if token[0] == '"':
        return token.strip('"')
    if token[0] == "[":  # a currency, or a colour, locale or condition
        return token[2:-1].partition("-")[0] if token[1:2] == "$" else ""
    return {"\\": token[1:], "_": " ", "*": " "}.get(token[0], token)


def _general(number: float) -> str:
    return str(int(number)) if number.is_integer() else f"{Decimal(f'{number:.15g}'):f}"


@dataclass(slots=True)
class _Pattern:
    """The digits of a section such as `000-000` or `#,##0.00 "zł"`."""

    whole: list[tuple[str, str]]  # each placeholder, with the text before it
    zeros: int  # decimal places that are always shown
    places: int
    suffix: str

    def show(self, number: float) -> str:
        if number.is_integer():
            digits, fraction = str(int(number)), ""
        else:
            rounded = _ROUNDING.quantize(Decimal(f"{number:.15g}"), Decimal(1).scaleb(-self.places))
            digits, _, fraction = f"{rounded:f}".partition(".")
        fraction = fraction.rstrip("0").ljust(self.zeros, "0")
        text = f".{fraction}{self.suffix}" if fraction else self.suffix
        for before, placeholder in self.whole[:0:-1]:
            text = before + (digits[-1:] or "0" * (placeholder == "0")) + text
            digits = digits[:-1]
        before, placeholder = self.whole[0]
        return before + (digits or "0" * (placeholder == "0")) + text


def _pattern(tokens: list[str]) -> _Pattern:
    pattern, text, is_fraction = _Pattern([], 0, 0, ""), "", False
    for token in tokens:
        if token in _DIGITS and is_fraction:
            pattern.places += 1
            pattern.zeros = pattern.places if token == "0" else pattern.zeros
        elif token in _DIGITS:
            pattern.whole.append((text, token))
            text = ""
        elif token == "." and not is_fraction:
            is_fraction = True
            if not pattern.whole:
                pattern.whole, text = [(text, "#")], ""
        elif token != ",":
            text += _literal(token)
    pattern.suffix = text
    return pattern


class _Section:
    def __init__(self, tokens: list[str]) -> None:
        self.condition = next(filter(None, map(_CONDITION.fullmatch, tokens)), None)
        marks = self._marks = "".join(token.lower() for token in tokens if len(token) == 1)
        has_digits = any(token in _DIGITS for token in tokens)
        is_elapsed = any(re.fullmatch(r"\[(h+|m+|s+)\]", token, re.I) for token in tokens)
        self._has_time = is_elapsed or "h" in marks or "s" in marks
        self._has_day = "d" in marks or "y" in marks or ("m" in marks and not self._has_time)
        if has_digits and not self._has_time:  # a unit may lack its quotation marks
            self._has_day = False
        self._is_percent = "%" in tokens
        self._trouble = ""
        if re.search(r"[0#?.],+(?![0#?,])", marks):
            self._trouble = "its format shows the number in thousands, so it has two readings"
        elif has_digits and re.search(r"[0#?]/[0-9#?]", marks) and "?" in marks:
            self._trouble = "its format shows a fraction"
        elif self._has_time and not self._has_day:
            self._trouble = "its format shows a time"
        if any(token.lower() in ("e+", "e-") for token in tokens):
            last = max((at for at, token in enumerate(tokens) if token in _DIGITS), default=0)
            tokens, has_digits = ["@", *tokens[last + 1 :]], False
        self._pattern = _pattern(tokens) if has_digits else None
        # The texts around each place at which the value stands as it is.
        self.texts = [""]
        for token in tokens:
            if token.lower() in ("general", "@"):
                self.texts.append("")
            else:
                self.texts[-1] += _literal(token)

    def holds(self, number: float) -> bool:
        match = self.condition
        return match is None or bool(_COMPARISONS[match[1]](number, float(match[2])))

    def show(self, number: float, epoch: datetime) -> str:
        if self._trouble:
            return Unreadable.of(_general(number), self._trouble)
        if self._has_day:
            return self._show_date(number, epoch)
        size = abs(number) * (100 if self._is_percent else 1)
        text = self._pattern.show(size) if self._pattern else _general(size).join(self.texts)
        text = text.strip()
        # An accounting format shows zero as a dash, or as nothing.
        if not number and (not text or ("-" in text and "0" not in self._marks)):
            return Figure("0")
        if not text:
            return Unreadable.of("", f"its format hides the value {_general(number)}")
        return Figure("-" + text.removeprefix("-") if number < 0 else text)

    def _show_date(self, number: float, epoch: datetime) -> str:
        if not 1 <= number < _LAST_SERIAL - 1462:  # within range in either system of dates
            return Unreadable.of("#####", f"{_general(number)} is formatted as a date")
        moment = epoch + timedelta(seconds=round(number * 86_400))
        return Day(moment if self._has_time else moment.date())


class NumberFormat:
    def __init__(self, code: str, epoch: datetime) -> None:
        parts: list[list[str]] = [[]]
        for token in _TOKEN.findall(code or "General"):
            if token == ";":
                parts.append([])
            else:
                parts[-1].append(token)
        self._epoch = epoch
        self._is_general = code.lower() in ("", "general", "@")
        has_text_part = len(parts) > 3 or "@" in parts[-1]
        texts = _Section(parts.pop()).texts if has_text_part else ["", ""]
        self._texts = None if texts == ["", ""] else texts
        self._sections = [_Section(tokens) for tokens in parts or [["General"]]]
        self._has_conditions = any(section.condition for section in self._sections)
        self._remembered = lru_cache(_VALUES_REMEMBERED)(self._show)

    def show_number(self, value: str) -> str:
        if self._is_general and len(value) < 16 and value.isdigit() and value[0] != "0":
            return value
        return self._remembered(value)

    def _show(self, value: str) -> str:
        number, sections = float(value), self._sections
        if not abs(number) < _EXACT_BELOW:
            return f"{number:.14E}"  # its last digits are lost, and this form is refused
        if self._has_conditions:
            section = next((each for each in sections if each.holds(number)), None)
            if section is None:
                return Unreadable.of("#####", f"its format has no way to show {value}")
        else:
            place = 0 if number > 0 else 1 if number < 0 else 2
            section = sections[place if place < len(sections) else 0]
        return section.show(number, self._epoch)

    def show_text(self, text: str) -> str:
        if self._texts is None or not text:
            return text
        shown = text.join(self._texts)
        return shown if shown.strip() else Unreadable.of("", "its format hides its text")
