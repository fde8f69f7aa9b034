"""A data session as its gateway sees it, whatever the protocol."""

import itertools
from typing import ClassVar

from loadtest.population import Json

_serials = itertools.count(1)


class Session:
    kind: ClassVar[str]
    carries_usage: ClassVar[bool] = True

    def __init__(self, number: str) -> None:
        self.id = f"{self.kind};{next(_serials)}"
        self.number = number  # the SIM's present one
        self.name = number  # which the gateway goes on using after a port
        self.up = self.down = 0
        self.worker = 0  # to which its next request goes first
        self.repeats = False  # its next request is sent once more after its answer
        self.held: object = None  # what the gateway enforces on it

    def should_hold(self, status: Json) -> object:
        return None

    async def open(self) -> None:
        pass

    async def report(self, up: int, down: int, final: bool) -> None:
        """New bytes, which `self.up` and `self.down` already have. Returns once it is answered."""
        raise NotImplementedError


def rates_under(status: Json, own_up_bps: int, own_down_bps: int) -> tuple[int, int]:
    down_bps, up_bps = status["bps"], status.get("up_bps") or status["bps"]
    return min(own_up_bps, up_bps or own_up_bps), min(own_down_bps, down_bps or own_down_bps)
