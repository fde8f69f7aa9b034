"""How a report's cost follows the workers, a pool's size, the offer, streams and command ids.

Each case has its own servers, and differs from the plain case in that one thing.
"""

import contextlib
from collections.abc import Callable, Iterable

from loadtest import fleet, own_gateways
from loadtest.bench import ARRAY, Bench, Run
from loadtest.installation import another_worker
from loadtest.oracle_process import IN_ANY_ORDER, IN_ORDER
from loadtest.results import Results, cpu_of
from loadtest.rig import Rig, tell, together, verify

# Or small pools would run out and large ones never, and only one side would pay for decisions.
_USED_SHARE = 0.3
_MOST_ACCOUNTS_WITH_IDS = 20
_ROUNDS_A_SECOND = 50


def over_workers(rig: Rig, results: Results, counts: Iterable[int]) -> None:
    cases = [(count, False) for count in _with_plain(1, counts)]
    cases += [(count, True) for count, _ in cases[1:]]
    population = rig.population(rig.sims)
    with contextlib.ExitStack() as stack:
        benches = {}
        for count, has_own in cases:
            how = "with their own gateways" if has_own else "on the shared subscription"
            name = f"{count} workers {how}" if count > 1 else "one worker"
            settings = own_gateways.settings_text(0) if has_own else ""
            kind = IN_ANY_ORDER if count > 1 else IN_ORDER
            benches[rig.start(stack, name, settings=settings, oracle_kind=kind)] = count, has_own
        together(list(benches), lambda bench: rig.populate(bench, population))
        for bench, (count, has_own) in benches.items():
            bench.gateways = count if has_own else 1
            for place in range(1, count):
                settings = own_gateways.settings_text(place) if has_own else ""
                stack.enter_context(another_worker(bench.site, settings))
        keys = {it: f"workers_{n}{'_own_gateways' * own}" for it, (n, own) in benches.items()}
        _compare(rig, results, "workers", "Workers", keys, rig.sims, _flat_out(rig, rig.sims))


def over_pools(rig: Rig, results: Results, sizes: Iterable[int]) -> None:
    pools = _with_plain(1, sizes)
    sims = max(rig.sims, *pools)
    with contextlib.ExitStack() as stack:
        rig = fleet.with_fleets(stack, rig, pools)
        benches = {rig.start(stack, f"pools of {n:,}" if n > 1 else "no pools"): n for n in pools}
        plans = {bench: fleet.plan_of_pool(pool) for bench, pool in benches.items()}
        together(list(benches), lambda bench: _populate_fleets(rig, bench, sims, plans[bench]))
        keys = {bench: f"pool_{pool}" for bench, pool in benches.items()}
        _compare(rig, results, "pool", "Pool size", keys, sims, _flat_out(rig, sims))


def over_offers(rig: Rig, results: Results) -> None:
    cases = {
        "a plain offer": fleet.plan_of_pool(1),
        "daily, night and rollover buckets": fleet.TIMED_PLAN,
    }
    with contextlib.ExitStack() as stack:
        rig = fleet.with_timed_plan(stack, rig)
        plans = {rig.start(stack, name): plan for name, plan in cases.items()}
        together(list(plans), lambda bench: _populate_fleets(rig, bench, rig.sims, plans[bench]))
        keys = {bench: f"offer_{plan}" for bench, plan in plans.items()}
        _compare(rig, results, "offer", "Offer", keys, rig.sims, _flat_out(rig, rig.sims))


def over_closed_streams(rig: Rig, results: Results, counts: Iterable[int]) -> None:
    """On a tenth of the SIMs, because each stream takes a report to set up."""
    sims = max(10, rig.sims // 10)
    population = rig.population(sims)
    with contextlib.ExitStack() as stack:
        benches = {
            rig.start(
                stack, f"{count} closed streams a SIM" if count else "no closed streams"
            ): count
            for count in _with_plain(0, counts)
        }

        def populate(bench: Bench) -> None:
            rig.populate(bench, population)
            bench.send(bench.traffic.ended_sessions(benches[bench]))

        together(list(benches), populate)
        keys = {bench: f"closed_streams_{count}" for bench, count in benches.items()}
        prepare = _flat_out(rig, rig.sims // 2)
        _compare(rig, results, "closed_streams", "Closed streams", keys, sims, prepare)


def over_command_ids(rig: Rig, results: Results, counts: Iterable[int]) -> None:
    """Flat out, a batch would hold hundreds of reports for each of these few accounts, and hide
    what an account costs. So each message is one round, and there is a pause after it."""
    sims = min(_MOST_ACCOUNTS_WITH_IDS, max(2, rig.sims // 1000))
    reports = sims * max(1, int(_ROUNDS_A_SECOND * rig.seconds / 2))
    with contextlib.ExitStack() as stack:
        rig = fleet.with_fleets(stack, rig, [1])
        benches = {
            rig.start(stack, f"{count:,} command ids an account" if count else "no ids"): count
            for count in _with_plain(0, counts)
        }

        def populate(bench: Bench) -> None:
            for account in _populate_fleets(rig, bench, sims, fleet.plan_of_pool(1)):
                command = {"type": "set_discount", "account": account, "discount": 0}
                bench.command([{**command, "id": f"c{at}"} for at in range(benches[bench])])

        def prepare(bench: Bench) -> Run:
            return bench.paced(bench.traffic.take(reports), sims, _ROUNDS_A_SECOND)

        together(list(benches), populate)
        keys = {bench: f"command_ids_{count}" for bench, count in benches.items()}
        _compare(rig, results, "command_ids", "Command ids", keys, sims, prepare)


def _with_plain(plain: int, values: Iterable[int]) -> list[int]:
    return sorted({plain, *values})


def _flat_out(rig: Rig, sims: int) -> Callable[[Bench], Run]:
    return lambda bench: bench.flat_out(bench.traffic.take(rig.rounds * sims), ARRAY)


def _populate_fleets(rig: Rig, bench: Bench, sims: int, plan: str) -> list[str]:
    population = fleet.make_fleets(rig, plan, sims, rig.first_number)
    rig.populate(bench, population, _USED_SHARE)
    return [opening["account"] for opening in population.openings]


def _compare(
    rig: Rig,
    results: Results,
    part: str,
    title: str,
    keys: dict[Bench, str],
    sims: int,
    prepare: Callable[[Bench], Run],
) -> None:
    plain, *others = benches = list(keys)

    def warm_up(bench: Bench) -> None:
        """Every worker that can get a SIM's reports meets that SIM now."""
        bench.send(bench.traffic.take_round(), len(bench.site.worker_urls) // bench.gateways)

    tell("warming up")
    together(benches, warm_up)
    title = f"{title}, {sims:,} SIMs"
    runs = rig.in_turns(title, benches, prepare)
    verify(benches)
    results.add_turns(part, title, runs)
    for bench in others:
        measure = f"CPU for a report with {bench.name}, against {plain.name}"
        results.add_ratio(keys[bench], measure, "µs", cpu_of, runs[bench.name], runs[plain.name])
