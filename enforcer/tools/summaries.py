"""The rows of a report that are no SIM's: totals, and the lines at its foot."""

import re

from enforcer.tools.cells import folded, trimmed

_TOTAL = re.compile(r"\b(razem|suma|ogolem|lacznie|podsumowanie|(sub)?totals?|sum)\b")
_FOOT = re.compile(
    r"(wygenerowan|wydrukowan|sporzadz|data wydruku|koniec raportu|generated|printed|exported"
    r"|end of report|(strona|page) [0-9]|(liczba|ilosc|number of) \w+|wybrano [0-9]"
    r"|\(?[0-9 ,]+ (rows?|records?|wiersz|rekord)|[-=+_ ]{3,}$)"
)


def is_summary(row: list[str], plan: str, number: str) -> bool:
    """`plan` and `number` are the row's cells in those columns."""
    texts = [text for cell in row if (text := folded(trimmed(cell)))]
    if not texts:
        return False
    if _FOOT.match(texts[0]):
        return len(texts) <= 2 or all(map(_FOOT.match, texts))
    label = next((text for text in texts if re.search(r"[^\W\d]{3}", text)), "")
    plan, number = folded(trimmed(plan)), folded(trimmed(number))
    # A count of rows may stand in either column, but a plan or a number makes it a SIM's row.
    has_plan = plan != label and re.match(r"[^\W\d]", plan)
    return bool(_TOTAL.search(label)) and not has_plan and sum(map(str.isdigit, number)) < 8
