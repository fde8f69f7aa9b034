"""Every fault that can be done to a site. One lasts while its context is entered."""

import contextlib
import random
import resource
from collections.abc import Callable, Iterator, Sequence

from loadtest.faults.clocks import TOLERANCE_SECONDS, WorkerClock
from loadtest.faults.load import Load
from loadtest.faults.proxy import Proxy
from loadtest.faults.radius import Nas
from loadtest.faults.stores import ClusterStore, Layout, Store, ask
from loadtest.faults.watching import Broken, metric, restart, wait_until
from loadtest.servers import Process, WorkerProcess

Fault = contextlib.AbstractContextManager[None]

RELOAD = "catalogue: reloaded"


def faults_of(load: Load, rng: random.Random) -> dict[str, Callable[[], Fault]]:
    """By "victim: what befalls it"."""
    site, pick = load.network.site, rng.choice
    store, workers, server = site.store, site.workers, site.store.servers[0]
    faults: dict[str, Callable[[], Fault]] = {
        "worker: killed": lambda: _killed(pick(workers)),
        "worker: stopped": lambda: _stopped(pick(workers)),
        "worker: paused": lambda: pick(workers).paused(),
        "worker: killed while committing": lambda: _killed_committing(pick(workers), store, load),
        "worker: clock ahead": lambda: _jumped(pick(site.worker_clocks), 2 * TOLERANCE_SECONDS),
        "worker: clock behind": lambda: _jumped(pick(site.worker_clocks), -2 * TOLERANCE_SECONDS),
        "redis: full": lambda: filled([pick(store.primaries())]),
        "redis: scripts flushed": lambda: _flushed(store),
        "broker: killed": lambda: _killed(site.broker),
        "broker: paused": site.broker.paused,
        "way to broker: cut": lambda: _broken(pick(site.to_broker), Proxy.cut),
        "way to broker: stalled": lambda: _broken(pick(site.to_broker), Proxy.stall),
        "way to broker: swallowed": lambda: _broken(pick(site.to_broker), Proxy.swallow),
        "way to diameter: cut": lambda: _broken(pick(site.to_diameter), Proxy.cut),
        "way to diameter: stalled": lambda: _broken(pick(site.to_diameter), Proxy.stall),
        "way to radius: lossy": lambda: _lossy(site.nas),
        RELOAD: lambda: reloaded(load, site.offers.write_other_floors),
    }
    if site.layout != Layout.SINGLE:
        faults["redis: failover"] = lambda: _done(lambda: store.fail_over(rng), load)
        if isinstance(store, ClusterStore):
            faults["redis: slot moved"] = lambda: _done(lambda: store.migrate_slot(rng), load)
        return faults
    return faults | {
        "redis: killed": lambda: _killed(server),
        "redis: paused": server.paused,
        "redis: disk full": lambda: _disk_filled(server, rng.randrange(2000)),
        "redis: dies of a full disk": lambda: _dead_of_full_disk(server, rng.randrange(2000)),
        "way to redis: cut": lambda: _broken(pick(site.to_redis), Proxy.cut),
        "way to redis: stalled": lambda: _broken(pick(site.to_redis), Proxy.stall),
        "way to redis: swallowed": lambda: _broken(pick(site.to_redis), Proxy.swallow),
    }


@contextlib.contextmanager
def _killed(process: Process) -> Iterator[None]:
    process.kill()
    yield
    restart(process)


@contextlib.contextmanager
def _stopped(worker: WorkerProcess) -> Iterator[None]:
    if status := worker.stop():
        raise Broken(f"SIGTERM ended a worker with status {status}: {worker.log[-3000:]}")
    yield
    restart(worker)


@contextlib.contextmanager
def _killed_committing(worker: WorkerProcess, store: Store, load: Load) -> Iterator[None]:
    """With reports in hand that Redis does not have, as a random kill seldom does."""
    with filled(store.primaries()):
        wait_for_refused_batch([worker], load.surge)
        worker.kill()
    yield
    restart(worker)


def wait_for_refused_batch(workers: Sequence[WorkerProcess], cause: Callable[[], None]) -> None:
    def tries() -> float:
        return sum(metric(worker, "enforcer_batch_size_count") for worker in workers)

    enough = tries() + 2  # the first to end may have been committed before Redis was full
    cause()
    wait_until(lambda: tries() >= enough, "Redis to refuse a batch")


@contextlib.contextmanager
def _jumped(clock: WorkerClock, seconds: int) -> Iterator[None]:
    clock.move(seconds)
    yield
    clock.move(-seconds)


@contextlib.contextmanager
def filled(servers: Sequence[Process]) -> Iterator[None]:
    for server in servers:
        ask(server, "CONFIG", "SET", "maxmemory", 1)
    yield
    for server in servers:
        ask(server, "CONFIG", "SET", "maxmemory", 0)


def _limit_files(server: Process, size_bytes: int) -> None:
    _, most_bytes = resource.prlimit(server.pid, resource.RLIMIT_FSIZE)
    resource.prlimit(server.pid, resource.RLIMIT_FSIZE, (size_bytes, most_bytes))


def _fill_disk(server: Process, room_bytes: int, has_failed: Callable[[], bool]) -> None:
    """A write is cut short. Should Redis begin a new file, the limit follows."""
    limited = set()

    def limit() -> bool:
        with contextlib.suppress(FileNotFoundError, ProcessLookupError):
            files = server.folder.glob("appendonlydir/*.incr.aof")
            if (latest := max(files, key=lambda it: int(it.suffixes[1][1:]))) not in limited:
                _limit_files(server, latest.stat().st_size + room_bytes)
                limited.add(latest)
        return has_failed()

    wait_until(limit, "Redis to fail at a write")


@contextlib.contextmanager
def _disk_filled(server: Process, room_bytes: int) -> Iterator[None]:
    """With `everysec`, Redis refuses writes until there is room again."""

    def has_failed() -> bool:
        return b"aof_last_write_status:err" in ask(server, "INFO", "persistence")

    ask(server, "CONFIG", "SET", "appendfsync", "everysec")
    _fill_disk(server, room_bytes, has_failed)
    yield
    _limit_files(server, resource.getrlimit(resource.RLIMIT_FSIZE)[0])
    wait_until(lambda: not has_failed(), "Redis to write again")
    ask(server, "CONFIG", "SET", "appendfsync", "always")


@contextlib.contextmanager
def _dead_of_full_disk(server: Process, room_bytes: int) -> Iterator[None]:
    """With `always`, Redis exits."""
    _fill_disk(server, room_bytes, lambda: not server.running)
    yield
    restart(server)


@contextlib.contextmanager
def _flushed(store: Store) -> Iterator[None]:
    for server in store.primaries():
        ask(server, "SCRIPT", "FLUSH")
    yield


@contextlib.contextmanager
def _broken(proxy: Proxy, harm: Callable[[Proxy], None]) -> Iterator[None]:
    harm(proxy)
    yield
    proxy.mend()


@contextlib.contextmanager
def _lossy(nas: Nas) -> Iterator[None]:
    nas.loss = 0.5
    yield
    nas.loss = 0


@contextlib.contextmanager
def reloaded(load: Load, write: Callable[[], None]) -> Iterator[None]:
    """Meanwhile the workers have different files."""
    site = load.network.site

    def reload(worker: WorkerProcess) -> bool:
        answer = worker.http.post("/v1/reload")
        if answer.status_code not in (200, 503):
            raise Broken(f"a reload was refused: {answer.text[:500]}")
        return answer.is_success

    async def take_up() -> None:
        site.offers.take_up(site.clock())

    write()
    wait_until(lambda: reload(site.workers[0]), "a reload")
    load.call(take_up())
    yield
    wait_until(lambda: reload(site.workers[1]), "a reload")


@contextlib.contextmanager
def _done(action: Callable[[], None], load: Load) -> Iterator[None]:
    yield
    load.surge()
    action()
