"""TOML tables into typed structs, with every mistake reported under its key.

msgspec checks each value. The walk over the tables is ours, because msgspec stops at the first
mistake and leaves a table's keys out of its messages.
"""

import difflib
import tomllib
from collections.abc import Callable, Iterable, Mapping
from functools import reduce
from operator import or_
from pathlib import Path
from types import NoneType, UnionType
from typing import Any, Literal, TypeVar, Union, get_args, get_origin

import msgspec

from enforcer.errors import EnforcerError, MistakesError
from enforcer.files.text import read_text

T = TypeVar("T")
Parsers = Mapping[Any, Callable[[Any], Any]]


def read_toml(path: Path) -> dict[str, Any]:
    try:
        return tomllib.loads(read_text(path))
    except (tomllib.TOMLDecodeError, RecursionError) as error:
        raise EnforcerError(f"{path}: not valid TOML: {error}") from error


def convert(
    table: Mapping[str, Any], kind: type[T], source: str, parsers: Parsers, any_case: bool = False
) -> T:
    """`parsers` reads the types that have a spelling of their own, such as sizes.

    With `any_case`, a choice from a fixed list may be in any letter case.
    """
    walk = _Walk(parsers, any_case)
    result: T = walk.value(table, kind, "")
    if walk.mistakes:
        raise MistakesError([f"{source}: {mistake}" for mistake in walk.mistakes])
    return result


def as_listed(value: Any, kind: Any) -> Any:
    """The choice of a Literal that the value is but for letter case, or else the value."""
    choices = get_args(kind) if get_origin(kind) is Literal and isinstance(value, str) else ()
    return next(
        (it for it in choices if isinstance(it, str) and it.lower() == value.lower()), value
    )


def suggestion(name: str, known: Iterable[str]) -> str:
    close = difflib.get_close_matches(name, list(known), n=1)
    return f" (did you mean {close[0]!r}?)" if close else ""


class _Walk:
    def __init__(self, parsers: Parsers, any_case: bool) -> None:
        self.parsers = parsers
        self.any_case = any_case
        self.mistakes: list[str] = []

    def value(self, value: Any, kind: Any, key: str) -> Any:
        try:
            return self._read(value, kind, key)
        except (ValueError, msgspec.ValidationError) as error:
            self.mistakes.append(f"{key}: {error}" if key else str(error))
            return None

    def _read(self, value: Any, kind: Any, key: str) -> Any:
        origin, arguments = get_origin(kind), get_args(kind)
        if kind in self.parsers:
            return self.parsers[kind](value)
        if origin in (Union, UnionType) and arguments[-1] is NoneType:
            return self._read(value, reduce(or_, arguments[:-1]), key)
        value = as_listed(value, kind) if self.any_case else value
        if origin is Literal and value not in arguments:
            raise ValueError(f"expected one of {', '.join(map(repr, arguments))}, got {value!r}")
        if origin is list:
            items = enumerate(msgspec.convert(value, list))
            return [self.value(item, arguments[0], _item_key(key, at, item)) for at, item in items]
        if origin is dict:
            return {
                self.value(name, arguments[0], key): self.value(item, arguments[1], f"{key}.{name}")
                for name, item in msgspec.convert(value, dict).items()
            }
        if isinstance(kind, type) and issubclass(kind, msgspec.Struct):
            return self._struct(msgspec.convert(value, dict), kind, f"{key}." if key else "")
        return msgspec.convert(value, kind)

    def _struct(self, table: dict[str, Any], kind: type[msgspec.Struct], prefix: str) -> Any:
        mistakes_before = len(self.mistakes)
        fields = {field.name: field for field in msgspec.structs.fields(kind)}
        values = {}
        for name, value in table.items():
            if name in fields:
                values[name] = self.value(value, fields[name].type, prefix + name)
            else:
                self.mistakes.append(f"{prefix}{name}: unknown key{suggestion(name, fields)}")
        missing = [name for name, field in fields.items() if field.required and name not in table]
        self.mistakes += [f"{prefix}{name}: missing" for name in missing]
        return kind(**values) if len(self.mistakes) == mistakes_before else None


def _item_key(key: str, index: int, item: Any) -> str:
    name = item.get("name") if isinstance(item, dict) else None
    return f"{key}.{name}" if isinstance(name, str) else f"{key}[{index + 1}]"
