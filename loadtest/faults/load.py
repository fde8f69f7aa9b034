"""Plays the customers' rounds on a thread of its own, while the main thread does the faults."""

import asyncio
import concurrent.futures
import contextlib
import math
import random
import threading
import time
from collections import deque
from collections.abc import Awaitable, Callable, Coroutine, Iterable, Iterator, Sequence
from typing import Any, Self, TypeVar

from loadtest.faults import checking
from loadtest.faults.accounts import Account
from loadtest.faults.customers import Customer
from loadtest.faults.network import Network
from loadtest.faults.watching import Broken

T = TypeVar("T")

SLOW_ROUND_SECONDS = 20

_SURGE_ROUNDS = 6
_ANSWER_SECONDS = 120  # besides the patience, which is for comparisons
_FIRST_LOOK_SECONDS, _LONGEST_LOOK_SECONDS = 0.03, 1


class Load:
    """Its plain methods are for the main thread, and raise whatever has stopped the load."""

    def __init__(
        self,
        network: Network,
        rate: float,
        patience_seconds: float,
        seed: int,
        tell: Callable[[str], None],
    ) -> None:
        self._tell = tell
        self.network = network
        self._rate = rate
        self._patience_seconds = patience_seconds
        self._seed = seed
        self._rng = random.Random(seed)
        self._customers: list[Customer] = []
        self._idle: deque[Customer] = deque()
        self._busy_since: dict[Customer, float] = {}
        self._is_resting = True
        self._calm_since = 0.0
        self._failure: BaseException | None = None
        self._started = threading.Event()
        self._thread = threading.Thread(target=self._run_loop, daemon=True)

    def __enter__(self) -> Self:
        self._thread.start()
        self._started.wait()
        return self

    def __exit__(self, *_: object) -> None:
        with contextlib.suppress(RuntimeError):  # a failure has closed the loop
            self._loop.call_soon_threadsafe(self._main.cancel)
        self._thread.join()

    def _run_loop(self) -> None:
        try:
            asyncio.run(self._run())
        except BaseException as error:
            while isinstance(error, BaseExceptionGroup):
                error = error.exceptions[0]
            self._failure = error

    async def _run(self) -> None:
        self._loop, main = asyncio.get_running_loop(), asyncio.current_task()
        assert main
        self._main = main
        async with contextlib.AsyncExitStack() as stack, asyncio.TaskGroup() as self._tasks:
            self._started.set()
            await stack.enter_async_context(self.network.running(self._tasks))
            while True:
                await asyncio.sleep(1 / self._rate)
                self._begin_rounds(1)

    def wait_for(self, condition: Callable[[], object], what: str, pause: float = 0.02) -> None:
        deadline = time.monotonic() + self._patience_seconds + _ANSWER_SECONDS
        while True:
            self.network.site.require_workers()
            if self._failure:
                raise self._failure
            if condition():
                return
            if time.monotonic() > deadline:
                busy = [customer.account.name for customer in list(self._busy_since)]
                raise Broken(f"waited in vain for {what}; these accounts are in a round: {busy}")
            time.sleep(pause)

    def start(self, work: Coroutine[Any, Any, T]) -> "concurrent.futures.Future[T]":
        try:
            return asyncio.run_coroutine_threadsafe(work, self._loop)
        except RuntimeError:
            work.close()
            self._thread.join()
            raise self._failure or Broken("the load has stopped") from None

    def call(self, work: Coroutine[Any, Any, T]) -> T:
        future = self.start(work)
        self.wait_for(lambda: future.done() and not future.cancelled(), repr(work))
        return future.result()

    async def open(self, name: str, plan: str) -> Customer:
        customer = Customer(name, self.network, self._seed)
        await customer.open(plan)
        self._customers.append(customer)
        self._idle.append(customer)
        return customer

    async def open_all(self, plans: Iterable[str]) -> None:
        for plan in plans:
            await self.open(f"a{len(self._customers) + 1}", plan)

    def resume(self) -> None:
        self._is_resting = False

    def surge(self) -> None:
        """So that a fault meets work in hand, though the load is light."""
        with contextlib.suppress(RuntimeError):  # the next wait raises the cause
            self._loop.call_soon_threadsafe(self._begin_rounds, _SURGE_ROUNDS)

    @contextlib.contextmanager
    def under_fault(self) -> Iterator[None]:
        """Patience counts only from the end of the latest fault."""
        self._calm_since = math.inf
        yield
        self._calm_since = time.monotonic()

    def longest_round_seconds(self) -> float:
        now = time.monotonic()
        return now - min(list(self._busy_since.values()), default=now)

    def rest(self) -> None:
        """Lets the rounds end, and compares everything."""
        self._is_resting = True
        self.call(self._compare_all())

    async def end_upgrade(self) -> None:
        """At a rest."""
        for customer in self._customers:
            await checking.count_shares_from_now(customer.account)
        self.network.site.is_upgrading = False

    def leap(self) -> None:
        """From a rest. What falls due meets the next fault."""
        self.call(self._leap())
        self.resume()

    def _begin_rounds(self, count: int) -> None:
        for _ in range(0 if self._is_resting else min(count, len(self._idle))):
            customer = self._idle.popleft()
            self._begin(customer, self._round(customer))

    def _begin(self, customer: Customer, work: Coroutine[Any, Any, None]) -> None:
        def end(_: object) -> None:
            del self._busy_since[customer]
            self._idle.append(customer)
            self.network.counts["rounds"] += 1

        self._busy_since[customer] = time.monotonic()
        self._tasks.create_task(work).add_done_callback(end)

    async def _round(self, customer: Customer) -> None:
        account, guests = customer.account, set(customer.guests)
        if checking.wrong_speeds(account):  # a reload or a stale push, which traffic would hide
            await self.agree([account])
        await customer.play_round()
        await self.agree([account])
        await customer.release(guests.intersection(account.left))
        account.left.clear()

    async def _leap(self) -> None:
        clock = self.network.site.clock
        yesterday = clock.today()
        clock.leap()
        while self._idle:
            customer = self._idle.popleft()
            self._begin(customer, self._after_leap(customer, clock.today() > yesterday))

    async def _after_leap(self, customer: Customer, is_new_day: bool) -> None:
        if is_new_day and customer.rng.random() < 0.5:
            customer.report_late()
        await self.agree([customer.account])
        # Spread out, so that the load stays light.
        await asyncio.sleep(self._rng.random() * len(self._customers) / self._rate / 2)
        await customer.report_on_all()
        await self.agree([customer.account])

    async def _compare_all(self) -> None:
        while self._busy_since:
            await asyncio.sleep(_FIRST_LOOK_SECONDS)
        accounts = [customer.account for customer in self._customers]
        await self.agree(accounts)

        async def the_rest() -> list[str]:
            differences = await checking.wrong_overall(self.network, accounts)
            for account in accounts:
                differences += await checking.wrong_statuses(account)
                differences += await checking.wrong_days(account)
            return differences

        await self._await_none(the_rest, the_rest)

    async def agree(self, accounts: Sequence[Account]) -> None:
        def speeds() -> list[str]:
            return [each for account in accounts for each in checking.wrong_speeds(account)]

        async def totals() -> list[str]:
            return [each for account in accounts for each in await checking.wrong_totals(account)]

        async def first_found() -> list[str]:
            return speeds() or await totals() or speeds()

        async def all_found() -> list[str]:
            return speeds() + await totals()

        await self._await_none(first_found, all_found)

    async def _await_none(
        self,
        look: Callable[[], Awaitable[list[str]]],
        last_look: Callable[[], Awaitable[list[str]]],
    ) -> None:
        began, pause = time.monotonic(), _FIRST_LOOK_SECONDS
        has_told = False
        while differences := await look():
            if not has_told and time.monotonic() > began + SLOW_ROUND_SECONDS:
                self._tell(f"waiting, since {differences[0]}")
                has_told = True
            is_late = time.monotonic() > max(began, self._calm_since) + self._patience_seconds
            if is_late and (differences := await last_look()):
                raise Broken("\n".join(["the service differs from the replay:", *differences]))
            await asyncio.sleep(pause)
            pause = min(1.5 * pause, _LONGEST_LOOK_SECONDS)
