"""Times lists, searches and usage by day while reports arrive, and weighs a SIM's days in Redis."""

import argparse
import contextlib
import itertools
import random
import statistics
import sys
import threading
import time
from collections import defaultdict
from collections.abc import Callable, Iterator
from concurrent.futures import ThreadPoolExecutor
from functools import partial

import httpx

from enforcer.catalog.loading import load_catalog
from enforcer.errors import EnforcerError
from enforcer.store.day_records import USAGE_DAYS
from loadtest.bench import ARRAY, Bench, Run
from loadtest.installation import own_installation
from loadtest.oracle_process import OracleProcess
from loadtest.population import Json
from loadtest.rig import OURS, Rig, tell
from loadtest.supervisor import supervise
from loadtest.traffic import Traffic
from loadtest.turns import ratio, ratio_text, take_turns

_FIRST_NUMBER = 48_100_000_000
_RARE_SIMS, _SIMS_WITH_ALIASES = 3, 200
_TARGET_MS = 100

Times = dict[str, list[float]]  # milliseconds, by question


class _NoReplay(OracleProcess):
    """It would double the time to fill Redis, and the main load test checks the totals."""

    def __init__(self) -> None:
        self._is_working = False

    def _call(self, *_: object) -> None:
        pass


class Staff:
    """Asks each kind of question in turn, and checks that the answer is not an empty one."""

    def __init__(self, bench: Bench, http: httpx.Client, numbers: list[str]) -> None:
        self._http, self._dice = http, random.Random(1)
        self._named = self._dice.sample(numbers, _SIMS_WITH_ALIASES)
        self._cursors: dict[str, str] = {}
        commands: list[Json] = [
            {"type": "add_alias", "subscriber": it, "imsi": f"2600{it}", "user_name": f"Żółw{it}"}
            for it in self._named
        ]
        commands += [
            {"type": "set_override", "subscriber": number, "speed": "7 kb/s"}
            for number in self._named[:_RARE_SIMS]
        ]
        bench.command(commands)
        number, named = (partial(self._dice.choice, each) for each in (numbers, self._named))
        self._questions: dict[str, Callable[[], list[Json]]] = {
            "List: limited": partial(self._page, "limited"),
            "List: 32kbps": partial(self._page, "32kbps"),
            f"List: a tier of {_RARE_SIMS} SIMs": partial(self._page, "7kbps"),
            "List: unthrottled": partial(self._page, "unthrottled"),
            "List: all": partial(self._page, ""),
            "Search: a number": lambda: self._search("+" + number()),
            "Search: an IMSI": lambda: self._search("2600" + named()),
            "Search: a user name": lambda: self._search("żÓŁW" + named()),
            "Search: a few accounts": lambda: self._search("LOAD-" + number()[:-1]),
            "Search: all accounts": lambda: self._search("L"),
            "Usage by day": lambda: self._get(f"subscribers/{number()}/usage")["days"],
            "A status, for comparison": lambda: [self._get(f"subscribers/{number()}")],
        }

    def _get(self, path: str, **query: str | int) -> Json:
        answer: Json = self._http.get(f"/v1/{path}", params=query).raise_for_status().json()
        return answer

    def _page(self, tier: str) -> list[Json]:
        page = self._get("subscribers", tier=tier, cursor=self._cursors.get(tier, ""))
        self._cursors[tier] = page["next"] or ""
        return list(page["items"])

    def _search(self, text: str) -> list[Json]:
        return list(self._get("search", q=text)["items"])

    def during(self, run: Run, a_second: float, times: Times) -> Json:
        ended = threading.Event()

        def ask() -> None:
            for title, question in itertools.cycle(self._questions.items()):
                started = time.perf_counter()
                if not question():
                    raise EnforcerError(f"{title}: the answer is empty")
                seconds = time.perf_counter() - started
                times[title].append(1000 * seconds)
                if ended.wait(max(0, 1 / a_second - seconds)):
                    return

        with ThreadPoolExecutor(1) as thread:
            asking = thread.submit(ask)
            try:
                return run()
            finally:
                ended.set()
                asking.result()

    def check_limited(self) -> int:
        """That the list has as many as the census, each once. Returns how many."""
        self._cursors.clear()
        sims = self._page("limited")
        while self._cursors["limited"]:
            sims += self._page("limited")
        tiers = self._get("overview")["sims_by_tier"]
        counted: int = sum(tiers.values()) - tiers["unthrottled"]
        if not counted == len(sims) == len({sim["subscriber"] for sim in sims}):
            raise EnforcerError(f"{len(sims)} limited SIMs are listed, and {counted} counted")
        return counted


@contextlib.contextmanager
def _bench(rig: Rig, settings: str = "") -> Iterator[Bench]:
    offset = rig.noon(rig.today - rig.days_lived) - time.time()
    with own_installation(None, settings, offset) as site:
        yield Bench(OURS, site, _NoReplay())


def time_questions(rig: Rig, rate: float, questions_a_second: float) -> float:
    """Returns the bytes of Redis for a SIM, as the main load test reads them."""
    with _bench(rig) as bench:
        rig.populate(bench, population := rig.population(rig.sims))
        bench.settle()
        sim_bytes = bench.redis_bytes() / rig.sims
        with httpx.Client(base_url=bench.site.worker_urls[0], timeout=60, trust_env=False) as http:
            staff = Staff(bench, http, [member.number for member in population.members])
            paced: Times = defaultdict(list)
            flat_out: Times = defaultdict(list)
            tell(f"asking at {rate:,.0f} reports a second")
            run = bench.paced(bench.traffic.take(int(rate * rig.seconds)), ARRAY, rate / ARRAY)
            taken = staff.during(run, questions_a_second, paced)["reports_a_second"]

            def prepare(turn: int) -> dict[str, Run]:
                tell(f"flat out: turn {turn + 1} of {rig.turns}")
                bench.settle()
                count = min(rig.rounds * rig.sims, 400_000)
                # Each side takes the next reports as it starts, or one would get only late ones.
                return {
                    "asked": lambda: staff.during(
                        bench.flat_out(bench.traffic.take(count), ARRAY),
                        questions_a_second,
                        flat_out,
                    ),
                    "alone": lambda: bench.flat_out(bench.traffic.take(count), ARRAY)(),
                }

            runs = take_turns(rig.turns, prepare)
            limited = staff.check_limited()
        print(f"{rig.sims:,} SIMs, of which {limited:,} are limited; {bench.site.build_kind()}")
    _show(f"At {rate:,.0f} reports a second ({taken:,.0f} taken)", paced)
    if rig.turns:
        _show("Behind a backlog", flat_out)
        rates = ([run["reports_a_second"] for run in runs[side]] for side in ("asked", "alone"))
        share = ratio_text(ratio(*rates))
        print(f"Top rate with up to {questions_a_second:g} questions a second: {share} of alone")
    return sim_bytes


def _show(title: str, times: Times) -> None:
    print(f"{title:<48}{'asked':>6}{'median':>8}{'slowest':>8}{f'>{_TARGET_MS} ms':>9}")
    for question, each in times.items():
        figures = f"{len(each):6}{statistics.median(each):8.1f}{max(each):8.1f}"
        print(f"  {question:<46}{figures}{sum(it > _TARGET_MS for it in each):9}", flush=True)


def bytes_after_a_month(rig: Rig, sims: int, usage_days: int) -> float:
    """For a SIM with one session, which has reported on each day."""
    tell(f"{USAGE_DAYS} days of {sims:,} SIMs, with usage_days = {usage_days}")
    with _bench(rig, f"usage_days = {usage_days}") as bench:
        population = rig.population(sims)
        bench.open_accounts(population.openings)
        traffic = Traffic(population.members, rig.seed)
        for day in range(rig.today - rig.days_lived, rig.today - rig.days_lived + USAGE_DAYS):
            bench.send(traffic.period_so_far(rig.go_to(bench, day, sims), share=0.01))
        bench.settle()
        return bench.redis_bytes() / sims


def main() -> None:
    parser = argparse.ArgumentParser("python -m loadtest.questions", description=__doc__)
    add = parser.add_argument
    add("--sims", type=int, default=1_000_000, help="at least 1,000")
    add("--rate", type=float, default=0, help="reports a second; a fifth of the SIMs, to 40,000")
    add("--seconds", type=float, default=20, help="at that rate")
    add("--questions", type=float, default=10, help="a second, one at a time")
    add("--turns", type=int, default=3, help="flat out with questions and without; 0 for none")
    add("--month-sims", type=int, default=10_000, help="that live through a month; 0 for none")
    given = parser.parse_args()
    if given.sims < 1000 or min(given.seconds, given.questions) <= 0:
        parser.error("--sims must be at least 1000, and --seconds and --questions above 0")
    catalog = load_catalog(None)
    today = catalog.calendar.day_of(int(time.time() * 1000))
    rig = Rig(catalog, None, today, given.sims, 2, given.seconds, given.turns, 1, _FIRST_NUMBER)
    try:
        rate = given.rate or min(given.sims / 5, 40_000)
        print(f"Redis for a SIM: {time_questions(rig, rate, given.questions):.0f} B", flush=True)
        if given.month_sims:
            kept, none = (bytes_after_a_month(rig, given.month_sims, it) for it in (USAGE_DAYS, 0))
            print(f"{USAGE_DAYS} days add {kept - none:.0f} B: {kept:.0f} B, against {none:.0f} B")
    except (EnforcerError, httpx.HTTPError) as error:
        sys.exit(f"loadtest: {error}")


if __name__ == "__main__":
    supervise()
    main()
