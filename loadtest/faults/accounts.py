"""One account with its sessions, and a replay that is fed all that is sent for it."""

import asyncio
import itertools
import json

import msgspec

from enforcer.rating.state import Sim
from enforcer.replay import Replay
from enforcer.wire.values import read_time_ms
from enforcer.wire.views import account_view
from loadtest.faults.mqtt import MqttSession
from loadtest.faults.network import Network
from loadtest.faults.sessions import Session
from loadtest.faults.watching import Broken
from loadtest.population import Json

_GONE = ("unknown_subscriber", "unknown_account")
_PERIODS = ("period", "previous_period")


class Account:
    def __init__(self, name: str, network: Network) -> None:
        self.name = name
        self.network = network
        self.sessions: list[Session] = []
        self.left: list[str] = []  # numbers, until they are seen to be gone
        self.replay = Replay(network.site.offers.catalog)
        self._clock = network.site.clock
        self._ids = itertools.count(1)

    @property
    def numbers(self) -> list[str]:
        """None while it is closed."""
        return [sim.number for sim in self.sims]

    @property
    def sims(self) -> list[Sim]:
        return [sim for account in self.replay.accounts.values() for sim in account.sims]

    def statuses(self) -> dict[str, Json]:
        """As the replay has them now."""
        asked = {"type": "status", "time": self._clock()}
        return {it: self._feed({**asked, "subscriber": it})[-1] for it in self.numbers}

    def view(self) -> Json | None:
        if not self.statuses():  # which moves the replay's clock
            return None
        view: Json = msgspec.to_builtins(account_view(self.replay.accounts[self.name]))
        return view

    def add_session(self, kind: str, number: str) -> Session:
        self.sessions.append(self.network.new_session(kind, number))
        self.network.counts[f"{kind}_sessions"] += 1
        return self.sessions[-1]

    async def use(self, session: Session, up: int, down: int, final: bool = False) -> None:
        if session.carries_usage:
            self._rate(session, up, down, final, self._clock())
        if final:
            self.sessions.remove(session)
        await session.report(up, down, final)

    def report_late(self, number: str, up: int, down: int, stamp: int) -> None:
        session = MqttSession(number, self.network.gateway, self._clock)
        self.statuses()  # which moves the replay's clock
        self._rate(session, up, down, True, stamp)
        session.send(stamp, True)

    def _rate(self, session: Session, up: int, down: int, final: bool, stamp: int) -> None:
        session.up, session.down = session.up + up, session.down + down
        report = {"subscriber": session.number, "session": session.id, "time": stamp}
        if refusal := self._enter(
            {**report, "up": session.up, "down": session.down, "final": final}
        ):
            raise Broken(f"the replay refuses {report} as {refusal}")
        self.network.counts[f"{session.kind}_reports"] += 1

    async def command(self, command: Json) -> bool:
        """Returns whether it held. A refusal must be the replay's too."""
        command = {**command, "id": f"{self.name}-{next(self._ids)}"}
        before = self.numbers
        last_view = self.view() if command["type"] == "close_account" else None
        result, tries = await self.network.billing.command(command)
        moment = self._clock()
        if is_purchase := command["type"] == "buy_pack" and result["ok"]:
            moment = await self._time_in_history(command)
        refusal, error = self._enter({**command, "time": moment}), result.get("error")
        left = [number for number in before if number not in self.numbers]
        # A repeat finds nothing if the first try has already removed, ported or closed it.
        if error != refusal and not (left and tries > 1 and error in _GONE):
            raise Broken(f"{command} got {result}, and in the replay {refusal or 'it holds'}")
        if last_view and any(result.get(key) != last_view[key] for key in _PERIODS):
            raise Broken(f"{command} got {result}, and the replay had {last_view}")
        self.left += left
        for session in self.sessions:
            if session.number in left and "to" in command:
                session.number = command["to"]
        self.network.counts["refused_commands" if refusal else "commands"] += 1
        # Bytes are dated a second before their stamp, which must be clear of a new lot's start.
        while is_purchase and self._clock() < moment + 2:
            await asyncio.sleep(0.1)
        return not refusal

    async def _time_in_history(self, command: Json) -> int:
        """A pass lasts from the moment of its commit."""
        events = await self.network.billing.get(f"/v1/subscribers/{self.numbers[0]}/history")
        times = [it["time"] for it in events if it.get("command", {}).get("id") == command["id"]]
        if len(times) != 1:
            raise Broken(f"{command} was acknowledged, and is {len(times)} times in the history")
        return read_time_ms(times[0]) // 1000

    def _enter(self, line: Json) -> str | None:
        """Gives the error of a refusal."""
        with (self.network.site.folder / "replays" / f"{self.name}.jsonl").open("a") as file:
            print(json.dumps(line), file=file)
        errors = (it["error"] for it in self._feed(line) if it["type"] == "rejected")
        return next(errors, None)

    def _feed(self, line: Json) -> list[Json]:
        self.replay.catalog = self.network.site.offers.catalog
        return self.replay.feed(line)
