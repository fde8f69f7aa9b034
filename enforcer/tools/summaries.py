"""The rows of a report that are no SIM's: totals, and the lines at its foot."""

import re

from enforcer.tools.cells import folded, trimmed

_TOTAL = re.compile(r"\b(razem|suma|ogolem|lacznie|podsumowanie|(sub)?totals?|sum)\b")
_ONLY_TOTAL = re.compile(rf"(grand )?{_TOTAL.pattern}( koncowa)?\W*")
_FOOT = re.compile(
    r"(wygenerowan|wydrukowan|sporzadz|data wydruku|koniec raportu|generated|printed|exported"
    r"|end of report|(strona|page) [0-9]|(liczba|ilosc|number of) \w+|wybrano [0-9]"
    r"|\(?[0-9 ,]+ (rows?|records?|wiersz|rekord)|[-=+_ ]{3,}$|sql>|elapsed:|count:)"
)


_ONLY_FIGURE = re.compile(r"\*+|wynik( ogolny)?|(overall )?result|srednia|average|count")


def is_summary(row: list[str], plan: str, number: str) -> bool:
    """`plan` and `number` are the row's cells in those columns."""
    texts = [text for cell in row if (text := folded(trimmed(cell)))]
    if not texts:
        return False
    if _FOOT.match(texts[0]):
        return len(texts) <= 2 or all(map(_FOOT.match, texts))
    if _ONLY_FIGURE.fullmatch(texts[0].rstrip(":")):
        return not any(map(str.isalpha, plan)) and sum(map(str.isdigit, number)) < 8
    label = next((text for text in texts if re.search(r"[^\W\d]{3}", text)), "")
    plan, number = folded(trimmed(plan)), folded(trimmed(number))
    # A count or a sum may stand in either column. With a plan it is a SIM's row, and with a number
    # too, unless the label can be no account's name.
    has_plan = plan != label and re.match(r"[^\W\d]", plan)
    has_number = sum(map(str.isdigit, number)) >= 8 and not _ONLY_TOTAL.fullmatch(label)
    return bool(_TOTAL.search(label)) and not has_plan and not has_number
