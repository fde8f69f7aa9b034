"""A cell is the text that it shows. These kinds of text carry what else a workbook knows."""

from typing import Self


class Figure(str):
    """A number, whose point is surely a decimal mark."""

    __slots__ = ()


class Day(str):
    """A date, or a date and time, as in ISO 8601."""

    __slots__ = ()


class Unreadable(str):
    """Refused in a column that is read, and harmless in any other."""

    cause: str

    @classmethod
    def of(cls, shown: str, cause: str) -> Self:
        cell = cls(shown)
        cell.cause = cause
        return cell
