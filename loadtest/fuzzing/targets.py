"""A target is a module with `PARTS`. An input's first byte chooses the part that gets the rest."""

import asyncio
import atexit
import importlib
from collections.abc import Callable, Coroutine, Iterable, Iterator
from functools import cache
from itertools import cycle
from typing import Any, NamedTuple, TypeVar

T = TypeVar("T")
NAMES = ("radius", "diameter", "mqtt", "records", "xlsx")


class Part(NamedTuple):
    # Gives what the bytes mean, or None if they are refused. Whatever it raises is a finding.
    check: Callable[[bytes], object]
    seeds: Callable[[], Iterable[bytes]]  # from our own encoders; none of them is refused


class Target:
    def __init__(self, name: str) -> None:
        self._parts: list[Part] = importlib.import_module(f"{__package__}.{name}").PARTS

    def seeds(self) -> list[bytes]:
        return [bytes([at]) + seed for at, part in enumerate(self._parts) for seed in part.seeds()]

    def check(self, data: bytes) -> object:
        # Every part begins with a byte or two of choices.
        return self._parts[data[0] % len(self._parts)].check(data[1:]) if len(data) > 2 else None


def in_pieces(data: bytes, sizes: bytes) -> Iterator[bytes]:
    """As a stream might arrive: the sizes, each plus one, are taken in turn."""
    at, turns = 0, cycle(sizes)
    while at < len(data):
        start, at = at, at + next(turns) + 1
        yield data[start:at]


def run(work: Coroutine[Any, Any, T]) -> T:
    """On one loop for all inputs: making a loop costs more than most checks."""
    return _loop().run_until_complete(work)


@cache
def _loop() -> asyncio.AbstractEventLoop:
    loop = asyncio.new_event_loop()
    atexit.register(loop.close)
    return loop
