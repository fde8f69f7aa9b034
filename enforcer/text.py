"""Outsiders' text, on its way to a log or a terminal."""

from collections.abc import Sequence


def printable(text: str) -> str:
    """So that it can neither forge a line nor steer the terminal."""
    if text.isprintable():
        return text
    return "".join(each if each.isprintable() else ascii(each)[1:-1] for each in text)


def columns(rows: Sequence[Sequence[str]]) -> list[str]:
    """A line for each row, aligned."""
    widths = [max(map(len, column)) for column in zip(*rows, strict=True)]
    return ["  ".join(map(str.ljust, row, widths)).rstrip(" ") for row in rows]
