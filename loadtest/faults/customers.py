"""What a customer does in a round: a burst of traffic, or one command.

A round ends once the service agrees with the replay. So nothing that comes later can make up for a
lost report or push, and order matters only within a burst. There it cannot change the outcome,
since all the bytes are of one day and hour, at home and on one radio.
"""

import asyncio
import random

from enforcer.catalog.days import to_date
from loadtest.faults import commands
from loadtest.faults.accounts import Account
from loadtest.faults.network import KINDS, Network
from loadtest.faults.sessions import Session
from loadtest.faults.watching import Broken
from loadtest.population import Json

_MOST_SIMS = 3
_MOST_SESSIONS = 7
_SMALL_BYTES = 3_000_000
_LARGEST_BYTES = 300 * 2**30


class Customer:
    def __init__(self, name: str, network: Network, seed: int) -> None:
        self.account = Account(name, network)
        self.guests: list[str] = []  # numbers that pass through, with no traffic
        self.rng = random.Random(f"{seed} {name}")
        self._network = network

    @property
    def own_numbers(self) -> list[str]:
        return [number for number in self.account.numbers if number not in self.guests]

    async def open(self, plan_name: str) -> None:
        """Half of the periods end at the first midnight, and the others on the days after it."""
        rng, site = self.rng, self._network.site
        plan, self._first_plan = site.offers.catalog.plans[plan_name], plan_name
        end_day = site.clock.today() + rng.choice((1, rng.randint(1, 10)))
        sims = rng.randint(1, min(_MOST_SIMS, 1 + plan.rule.additional_sims))
        opening: Json = {"type": "open_account", "account": self.account.name, "plan": plan_name}
        opening["subscribers"] = [next(self._network.unused_numbers) for _ in range(sims)]
        opening["activated"] = str(to_date(end_day - 5 * (plan.period_days or rng.randint(30, 99))))
        if not plan.period_days:
            opening["cycle_day"] = to_date(end_day).day
            opening["contract_months"] = rng.choice((24, 36))
        assert await self.account.command(opening), opening

    async def play_round(self) -> None:
        if not self.account.numbers:
            await self._come_back()
        elif self.rng.random() < 0.4:
            await commands.send_one(self)
        else:
            await self._use_some_sessions()

    async def _come_back(self) -> None:
        """Under the name of its closed account, and with other numbers."""
        numbers = {session.number for session in self.account.sessions}
        while self.account.sessions:
            await self.account.sessions.pop().report(0, 0, final=True)
        for number in sorted(numbers):
            await self._erase(number)
        self.guests.clear()
        await self.open(self._first_plan)

    async def _use_some_sessions(self) -> None:
        rng, sessions = self.rng, self.account.sessions
        busy = rng.sample(sessions, min(len(sessions), rng.randint(1, 4)))
        new = [
            self.account.add_session(rng.choice(KINDS), rng.choice(self.own_numbers))
            for _ in range(min(2, _MOST_SESSIONS - len(sessions)))
        ]
        await self._burst(busy, new)

    async def report_on_all(self) -> None:
        """A session that has been silent for a day may lose a change."""
        if self.account.numbers:
            await self._burst(list(self.account.sessions), [])
        else:
            await self._come_back()

    def report_late(self) -> None:
        """From before the last midnight. They go alone, since they share lots with today's."""
        clock = self._network.site.clock
        midnight = clock.calendar.midnight_ms(clock.today()) // 1000
        for number in self._users():
            self.account.report_late(number, *self._sizes(self.large_bytes()), midnight)

    def large_bytes(self) -> int:
        """The size of one of the account's buckets or limits."""
        period = next(iter(self.account.statuses().values()))["period"]
        sizes = [each["size"] for each in period["buckets"] + period["caps"] if each["size"]]
        return min(self.rng.choice(sizes or [_SMALL_BYTES]), _LARGEST_BYTES)

    def _users(self) -> list[str]:
        """Only one where order would matter: a SIM's own limit may not count goodwill."""
        numbers, view = self.own_numbers, self.account.view()
        if not view:
            return []
        limits = self.account.replay.accounts[view["account"]].period.terms.limits
        periods = filter(None, (view["period"], view["previous_period"]))
        names = [bucket["name"] for period in periods for bucket in period["buckets"]]
        if "goodwill" in names and any(limit.per_sim for limit in limits):
            return [self.rng.choice(numbers)]
        return numbers

    def _sizes(self, large_bytes: int) -> tuple[int, int]:
        """Most stay within a permit. The others soon use a bucket up."""
        most_bytes = large_bytes if self.rng.random() < 0.3 else _SMALL_BYTES
        return self.rng.randint(1, _SMALL_BYTES), self.rng.randint(1, most_bytes)

    async def _burst(self, busy: list[Session], new: list[Session]) -> None:
        rng, large_bytes, users = self.rng, self.large_bytes(), self._users()

        async def play(session: Session, reports: list[tuple[int, int]], ends: bool) -> None:
            if session in new:
                await session.open()
            for place, (up, down) in enumerate(reports, 1):
                final = ends and place == len(reports)
                if session.carries_usage or final:
                    await self.account.use(session, up, down, final)

        async with asyncio.TaskGroup() as tasks:
            for session in busy + new:
                session.worker, session.repeats = rng.randrange(2), rng.random() < 0.1
                reports = [self._sizes(large_bytes) for _ in range(rng.randint(1, 2))]
                if session.number not in users:
                    reports = [(0, 0)]
                tasks.create_task(play(session, reports, rng.random() < 0.3))

    async def release(self, numbers: set[str]) -> None:
        """Of guests that have left. Some are erased before they join another account."""
        for number in sorted(numbers):
            if self.rng.random() < 0.4:
                await self._erase(number)
            self._network.vacant_numbers.append(number)

    async def _erase(self, number: str) -> None:
        if self._network.site.is_upgrading:
            return
        command = {"type": "erase_subscriber", "subscriber": number}
        result, _ = await self._network.billing.command(command)
        if not result["ok"]:
            raise Broken(f"{command} got {result}")
        self._network.counts["erasures"] += 1
