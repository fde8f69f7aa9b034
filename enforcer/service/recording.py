"""Appends what a worker rates to a replay file, which then replays to the same totals.

- Each start writes a snapshot of every account first. Counters are cumulative, so without an
  account's marks and balances its reports would mean nothing.
- Each line begins with `rated_at`, the clock at which it was rated. A report's own stamp may be
  late or early, and must not move a replay's clock.
- A line is written after its commit. Failing to write ends the recording, never the service.
"""

import asyncio
import contextlib
import fcntl
import logging
import os
from collections.abc import Iterable, Iterator
from pathlib import Path
from typing import BinaryIO

import msgspec
from prometheus_client import Gauge

from enforcer.delivery.retrying import keep_trying
from enforcer.errors import EnforcerError
from enforcer.pipeline.jobs import Job
from enforcer.pipeline.ledger import Ledger
from enforcer.rating.commands import Command
from enforcer.store.scanning import scan_hash
from enforcer.wire.reports import report_json

_ENCODER = msgspec.json.Encoder()
_log = logging.getLogger(__name__)


@contextlib.contextmanager
def recording(ledger: Ledger, path: Path) -> Iterator[None]:
    """To be entered before anything else uses the ledger, so the snapshot has the first turn."""
    with _open_for_appending(path) as file:
        recorder = _Recorder(ledger, file, path)
        snapshot = asyncio.create_task(recorder.write_snapshot())
        ledger.job_listeners.append(recorder.write_jobs)
        ledger.command_listeners.append(recorder.write_command)
        try:
            yield
        finally:
            snapshot.cancel()
            ledger.job_listeners.remove(recorder.write_jobs)
            ledger.command_listeners.remove(recorder.write_command)


@contextlib.contextmanager
def _open_for_appending(path: Path) -> Iterator[BinaryIO]:
    with contextlib.ExitStack() as stack:
        try:
            # It tells who used the network and when, so only its owner may read it.
            descriptor = os.open(path, os.O_RDWR | os.O_APPEND | os.O_CREAT, 0o600)
            file = stack.enter_context(open(descriptor, "ab", buffering=0))
            fcntl.flock(file, fcntl.LOCK_EX | fcntl.LOCK_NB)
            size_bytes = os.fstat(descriptor).st_size
            if size_bytes and os.pread(descriptor, 1, size_bytes - 1) != b"\n":
                file.write(b"\n")  # a line that a crash cut short must not spoil the next one
        except BlockingIOError:
            raise EnforcerError(f"record: another worker is writing to {path}") from None
        except OSError as error:
            raise EnforcerError(f"record: cannot write to {path}: {error.strerror}") from error
        yield file


class _Recorder:
    def __init__(self, ledger: Ledger, file: BinaryIO, path: Path) -> None:
        self._ledger = ledger
        self._file = file
        self._path = path
        self._active = True
        Gauge(
            "enforcer_recording",
            "1 while --record is being written, and 0 after a write has failed",
            registry=ledger.metrics.registry,
        ).set_function(lambda: self._active)

    async def write_snapshot(self) -> None:
        async with self._ledger.turn():
            await keep_trying("recording the accounts", self._write_records)

    async def _write_records(self) -> None:
        ledger = self._ledger
        now = ledger.now_ms() // 1000
        head = {"rated_at": now, "time": now, "type": "snapshot"}
        for shard, keys in enumerate(ledger.keys):
            async for accounts in ledger.directory.accounts.pages(shard):
                self._write(
                    {**head, "account": name, "records": {f: it for f, it in records.items() if it}}
                    for name, records in accounts.items()
                )
            async for page in scan_hash(ledger.link, shard, keys.parked):
                self._write({**head, "subscriber": name, "record": page[name]} for name in page)

    def write_jobs(self, jobs: list[Job], now_ms: int) -> None:
        reports = []
        for job in jobs:
            if job.refusal is None and job.report is not None:
                reports.append(job.report)
            if job.refusal is None and job.scope is not None:
                reports += [report for report, _ in job.scope.reports]
        catalog = self._ledger.catalog
        self._write({"rated_at": now_ms // 1000, **report_json(each, catalog)} for each in reports)

    def write_command(self, command: Command, now_ms: int) -> None:
        now = now_ms // 1000
        self._write([{"rated_at": now, "time": now, **msgspec.to_builtins(command)}])

    def _write(self, lines: Iterable[dict[str, object]]) -> None:
        unwritten = memoryview(_ENCODER.encode_lines(lines) if self._active else b"")
        try:
            while unwritten:
                unwritten = unwritten[self._file.write(unwritten) :]
        except OSError as error:
            self._active = False  # going on after a gap would replay to wrong totals
            _log.error("recording has stopped: cannot write to %s: %s", self._path, error.strerror)
