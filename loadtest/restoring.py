"""Throttled SIMs are restored at one moment, while as many others go on reporting.

Each turn is on another day, so the same accounts serve for all of them.
"""

import asyncio
import contextlib
import dataclasses
import time
from collections.abc import Callable
from functools import partial
from operator import itemgetter
from typing import NamedTuple

import uvloop

from enforcer.bus.broker import Outgoing
from enforcer.catalog.days import day_in_month, month_of
from loadtest import driving, fleet
from loadtest.bench import ARRAY, Bench, Run
from loadtest.oracle import WrongResult
from loadtest.population import Json, Population, make_population
from loadtest.results import Results
from loadtest.rig import OURS, Rig, together, verify
from loadtest.traffic import Traffic
from loadtest.turns import median_run

_LEAD_SECONDS = 3  # of traffic before the moment
_TRAFFIC_SPANS = 5  # of `--seconds` each are prepared; it stops once every SIM is restored
_TIMES_ALLOWANCE = 500  # more than any rollover can hold
_FULL_SPEED = "unthrottled"


class _Case(NamedTuple):
    key: str
    when: str
    moment_ms: Callable[[int], int]  # for the day on which they were throttled
    first_eve_from: Callable[[int], int]  # the next such day


def at_new_period(rig: Rig, results: Results, rate: float) -> None:
    sims = rig.sims // 2
    rig = dataclasses.replace(rig, today=_last_day_of_month(rig.today))
    limited = make_population(rig.catalog, sims, rig.first_number + sims, rig.today, rig.seed, 1)
    calendar = rig.catalog.calendar
    case = _Case(
        "new_period",
        "at a new period",
        lambda day: calendar.midnight_ms(day + 1),
        _last_day_of_month,
    )
    _measure(rig, results, rate, case, rig.population(sims), limited)


def at_nightfall(rig: Rig, results: Results, rate: float) -> None:
    sims = rig.sims // 2
    with contextlib.ExitStack() as stack:
        rig = fleet.with_timed_plan(stack, rig)
        others, limited = (
            fleet.make_fleets(rig, fleet.TIMED_PLAN, sims, rig.first_number + at)
            for at in (0, sims)
        )
        moment_ms = partial(rig.catalog.calendar.wall_clock_ms, minute=60 * fleet.NIGHT_FROM_HOUR)
        case = _Case("nightfall", "when their night data begins", moment_ms, lambda day: day)
        _measure(rig, results, rate, case, others, limited)


def _measure(
    rig: Rig, results: Results, rate: float, case: _Case, others: Population, limited: Population
) -> None:
    numbers = [member.number for member in limited.members]
    sims = len(numbers)
    title = f"{sims:,} throttled SIMs restored {case.when}"
    with contextlib.ExitStack() as stack:
        benches = rig.start_builds(stack)
        throttling = {bench: Traffic(limited.members, rig.seed) for bench in benches}
        eves = dict.fromkeys(benches, rig.today)

        def populate(bench: Bench) -> None:
            rig.populate(bench, others)
            bench.open_accounts(limited.openings)

        def prepare(bench: Bench) -> Run:
            eve, eves[bench] = eves[bench], case.first_eve_from(eves[bench] + 1)
            stamp = rig.go_to(bench, eve, sims)
            if eve != rig.today:
                bench.send(bench.traffic.period_so_far(stamp))
            bench.send(throttling[bench].period_so_far(stamp, share=_TIMES_ALLOWANCE))
            seconds = _LEAD_SECONDS + _TRAFFIC_SPANS * rig.seconds
            moment = case.moment_ms(eve) / 1000
            reports = bench.traffic.take(int(rate * seconds))
            reports = _stamped_as_sent(reports, moment - _LEAD_SECONDS, rate)
            return _Crossing(bench, numbers, reports, rate, moment).run

        together(benches, populate)
        runs = rig.in_turns(title, benches, prepare)
        verify(benches)
    results.add_turns(case.key, title, runs)
    results.json[case.key] = median_run(runs[OURS], "seconds")
    for other in (bench.name for bench in benches[1:]):
        for key, what, unit in (
            ("seconds", "time", "s"),
            ("caught_up_seconds", "time until intake has caught up too", "s"),
            ("reports_a_second", "reports rated meanwhile", "a second"),
        ):
            name, sides = f"{title}: {what}, against {other}", (runs[OURS], runs[other])
            results.add_ratio(f"{case.key}_{key}", name, unit, itemgetter(key), *sides)


def _stamped_as_sent(reports: list[Json], start: float, rate: float) -> list[Json]:
    """A round gets the second before it begins, so that no stamp is ahead of the worker's clock."""
    stamps: dict[int, int] = {}
    latest = 0
    for place, report in enumerate(reports):
        if report["time"] > latest:
            latest = report["time"]
            stamps[latest] = int(start + place / rate) - 1
    return [{**each, "time": stamps.get(each["time"], each["time"])} for each in reports]


def _last_day_of_month(day: int) -> int:
    return day_in_month(month_of(day) + 1, 1) - 1


class _Crossing:
    def __init__(
        self, bench: Bench, numbers: list[str], reports: list[Json], rate: float, moment: float
    ) -> None:
        self._bench = bench
        self._numbers = numbers
        self._reports = reports
        self._messages: list[Outgoing] = bench.messages_of(reports, ARRAY)
        self._rate = rate
        self._moment = moment

    def run(self) -> Json:
        figures, sent = uvloop.run(self._cross())
        self._bench.expect(self._reports[:sent])
        self._bench.settle()  # before the other side's turn
        return figures

    async def _cross(self) -> tuple[Json, int]:
        bench, site, listener = self._bench, self._bench.site, driving.Listener()
        async with listener.listening(site.broker, site.topics):
            tiers = listener.tiers
            limited = [it for it in self._numbers if tiers.get(it, _FULL_SPEED) != _FULL_SPEED]
            waiting, enough = list(limited), asyncio.Event()
            if not limited:
                raise WrongResult("no SIM is throttled beforehand")

            def restored() -> int:
                while waiting and tiers[waiting[-1]] == _FULL_SPEED:
                    waiting.pop()
                return len(limited) - len(waiting)

            done_at_start, edge = bench.reports_done(), time.perf_counter() + _LEAD_SECONDS
            site.move_clock(self._moment - _LEAD_SECONDS - time.time())
            sending = asyncio.create_task(
                driving.send_on_schedule(site.broker, self._messages, self._rate / ARRAY, enough)
            )
            await asyncio.sleep(edge - time.perf_counter())
            done_at_edge = await asyncio.to_thread(bench.reports_done)
            # Often, and with no estimate: the SIMs are not restored in the order of our list.
            ended = await driving.until_reached(restored, len(limited), longest_pause=0.05)
            outlasted_traffic = sending.done()
            enough.set()
            done_meanwhile = await asyncio.to_thread(bench.reports_done) - done_at_edge
            sent = min(len(self._reports), ARRAY * len(await sending))
            caught_up = await driving.until_reached(bench.reports_done, done_at_start + sent)
        lifts = [listener.arrivals[number][-1] - edge for number in limited]
        if min(lifts) < 0:
            raise WrongResult("a SIM was restored too early")
        return {
            "sims": len(limited),
            "seconds": max(lifts),
            "caught_up_seconds": caught_up - edge,
            "offered_a_second": self._rate,
            "reports_a_second": done_meanwhile / (ended - edge),
            "outlasted_traffic": outlasted_traffic,
        }, sent
