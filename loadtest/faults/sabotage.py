"""Breaks a safeguard inside a worker, to show that a fault run notices.

Each patches only modules that are never compiled, so it works on both builds.
"""

from collections.abc import Callable, Iterable
from enum import StrEnum
from typing import Any


class Sabotage(StrEnum):
    EARLY_ACKNOWLEDGE = "early-acknowledge"
    EARLY_RADIUS_ANSWER = "early-radius-answer"
    EARLY_DIAMETER_ANSWER = "early-diameter-answer"
    NO_COMPARE_AND_SET = "no-compare-and-set"
    CHARGED_REPEAT = "charged-repeat"
    DROPPED_DECISION = "dropped-decision"
    DROPPED_COA = "dropped-coa"
    DROPPED_REAUTH = "dropped-reauth"


def _replace(owner: object, name: str, replacement: object) -> None:
    assert hasattr(owner, name), f"{owner} has no {name} to sabotage"
    setattr(owner, name, replacement)


def _acknowledge_on_receipt() -> None:
    from enforcer.bus.broker import Connection, Incoming, Outgoing
    from enforcer.bus.version5 import Version5Connection

    receive, acknowledge = Version5Connection.receive, Version5Connection.acknowledge

    async def receive_and_acknowledge(self: Any, most_bytes: int) -> list[Incoming]:
        messages = await receive(self, most_bytes)
        acknowledge(self, messages)
        # Once this is answered the broker has read them, however soon we are killed.
        await self.publish([Outgoing("faults/acknowledged", b"")])
        return messages

    _replace(Version5Connection, "receive", receive_and_acknowledge)
    _replace(Version5Connection, "acknowledge", Connection.acknowledge)


def _answer_radius_on_receipt() -> None:
    from enforcer.gateways.radius.accounting import Accounting

    take_in = Accounting._take_in

    def take_in_and_answer(self: Accounting) -> None:
        take_in(self)
        self._listener.answer(self._waiting)

    _replace(Accounting, "_take_in", take_in_and_answer)


def _answer_diameter_on_receipt() -> None:
    """Usage takes the way that `answer_without_redis` opens after a wait."""
    from msgspec.structs import replace

    from enforcer.gateways.diameter.applications import Applications

    in_time = Applications._in_time

    async def in_no_time(self: Applications, request: Any) -> Any:
        if not any(credit.down for credit in request.credits):
            return await in_time(self, request)
        request.gateway = replace(request.gateway, answer_without_redis=True)
        return None

    _replace(Applications, "_in_time", in_no_time)


def _skip_the_comparison() -> None:
    """Swaps the script as it goes out."""
    from enforcer.redis_client.link import Script

    commit, call = Script("enforcer.store", "commit.lua"), Script.call
    blind = commit.source.replace(
        b"if compares_singles or ARGV[3] == 'changes' then", b"if false then"
    )
    assert blind != commit.source

    def call_blind(self: Script, shard: int, keys: list[str], arguments: list[Any]) -> Any:
        if self.sha != commit.sha:
            return call(self, shard, keys, arguments)
        return shard, ("EVAL", blind, len(keys), *keys, *arguments)

    _replace(Script, "call", call_blind)


def _overlook_repeats() -> None:
    from enforcer.gateways.diameter import applications
    from enforcer.gateways.diameter.codec import RETRANSMITTED
    from enforcer.gateways.diameter.requests import UPDATE, read_request

    def read_without_number(message: Any, *more: Any) -> Any:
        request = read_request(message, *more)
        if message.flags & RETRANSMITTED and request.stage == UPDATE:
            request.number = None
        return request

    _replace(applications, "read_request", read_without_number)


def _drop_decisions() -> None:
    from enforcer.gateways.mqtt.output import MqttOutput

    async def send_nothing(*_: object) -> None:
        pass

    _replace(MqttOutput, "send", send_nothing)


async def _push_nothing(*_: object) -> tuple[object, str]:
    from enforcer.gateways.sessions.pusher import Answer

    return Answer.ACKNOWLEDGED, ""


def _drop_coa() -> None:
    from enforcer.gateways.radius.coa import CoaTransport

    _replace(CoaTransport, "push", _push_nothing)


def _drop_reauth() -> None:
    from enforcer.gateways.diameter.reauth import ReauthTransport

    _replace(ReauthTransport, "push", _push_nothing)


_PATCHES: dict[Sabotage, Callable[[], None]] = {
    Sabotage.EARLY_ACKNOWLEDGE: _acknowledge_on_receipt,
    Sabotage.EARLY_RADIUS_ANSWER: _answer_radius_on_receipt,
    Sabotage.EARLY_DIAMETER_ANSWER: _answer_diameter_on_receipt,
    Sabotage.NO_COMPARE_AND_SET: _skip_the_comparison,
    Sabotage.CHARGED_REPEAT: _overlook_repeats,
    Sabotage.DROPPED_DECISION: _drop_decisions,
    Sabotage.DROPPED_COA: _drop_coa,
    Sabotage.DROPPED_REAUTH: _drop_reauth,
}


def break_safeguards(names: Iterable[str]) -> None:
    for name in names:
        _PATCHES[Sabotage(name)]()
