"""Set pieces that open every run. A random fault would expose a broken safeguard only by luck."""

import asyncio
from collections.abc import Callable

from loadtest.faults.accounts import Account
from loadtest.faults.injection import filled, wait_for_refused_batch
from loadtest.faults.load import Load
from loadtest.faults.network import KINDS
from loadtest.faults.sessions import Session

_UP, _DOWN = 1_000_000, 5_000_000
_PLAN, _BLOCKING_PLAN, _PACK, _PAST_THE_PACK = "internet-xs", "prepaid", "bundle", 2**34


async def _witness(load: Load, name: str, plan: str = _PLAN) -> Account:
    return (await load.open(f"witness-{name}", plan)).account


async def _opened(account: Account, kind: str, worker: int = 0) -> Session:
    session = account.add_session(kind, account.numbers[0])
    session.worker = worker
    await session.open()
    return session


async def _take_turns(load: Load) -> None:
    """Each worker rates on a copy that the other has made stale."""
    account = await _witness(load, "turns")
    for turn in range(6):
        await account.use(await _opened(account, "radius", turn % 2), _UP, _DOWN, final=True)
    await load.agree([account])


async def _repeat(load: Load) -> None:
    """Each protocol's report reaches the workers twice."""
    account = await _witness(load, "repeats")
    for kind in ("mqtt", "radius", "gx", "gy"):
        session = await _opened(account, kind)
        session.repeats = True
        await account.use(session, _UP, _DOWN)
        session.repeats, session.worker = False, session.worker ^ 1
        await account.use(session, _UP, _DOWN)  # which follows the copy to its worker
    await load.agree([account])


async def _push(load: Load) -> None:
    """A report over MQTT blocks a SIM that has a silent session of every kind."""
    account = await _witness(load, "pushes", _BLOCKING_PLAN)
    await account.command({"type": "buy_pack", "account": account.name, "pack": _PACK})
    sessions = {kind: await _opened(account, kind) for kind in KINDS}
    await account.use(sessions["mqtt"], _UP, _PAST_THE_PACK)
    await load.agree([account])


def _crash(load: Load) -> None:
    """Both workers are killed with each protocol's report in hand, and Redis has none of them."""
    network, site = load.network, load.network.site
    accounts = {kind: load.call(_witness(load, kind)) for kind in ("mqtt", "radius", "gx", "gy")}
    sessions = {kind: load.call(_opened(account, kind)) for kind, account in accounts.items()}
    reports: list[asyncio.Task[None]] = []

    async def report(*kinds: str) -> None:
        for kind in kinds:
            reports.append(asyncio.create_task(accounts[kind].use(sessions[kind], _UP, _DOWN)))
        await asyncio.sleep(0)

    async def until_read() -> None:
        for _ in range(2):  # after the second, any answer that left at once has reached us
            for peer in (network.pgw, network.smf):
                await asyncio.gather(peer.watchdog(0), peer.watchdog(1))

    async def until_answered() -> None:
        await asyncio.gather(*reports)

    load.wait_for(lambda: network.pgw.is_connected and network.smf.is_connected, "Diameter")
    with load.under_fault():
        with filled(site.store.primaries()):
            wait_for_refused_batch(site.workers, lambda: load.call(report("mqtt")))
            load.call(report("radius", "gx", "gy"))
            load.call(until_read())
            for worker in site.workers:
                worker.kill()
        site.start_workers()
        load.call(until_answered())
    load.call(load.agree(list(accounts.values())))


DRILLS: dict[str, Callable[[Load], None]] = {
    "turns": lambda load: load.call(_take_turns(load)),
    "repeats": lambda load: load.call(_repeat(load)),
    "pushes": lambda load: load.call(_push(load)),
    "crash": _crash,
}
