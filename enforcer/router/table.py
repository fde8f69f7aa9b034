"""Our table in the kernel: one writer, whole transactions, and an eye on what others do to it."""

import contextlib
import errno
import hashlib
import math
import os
import socket
import subprocess
import time
from collections.abc import Iterator, Sequence
from pathlib import Path
from typing import Any

import msgspec

from enforcer.errors import EnforcerError
from enforcer.programs import find_program
from enforcer.router import netlink
from enforcer.router.ruleset import NAME, TABLE, Contents, contents_in, frame, steps_between

_SEAL = "seal"
_LOCK_PATIENCE_SECONDS = 3
_NFT_PATIENCE_SECONDS = 60


class TableError(EnforcerError):
    """nft or the kernel has refused."""


class Table:
    """Its methods block. Each raises TableError, and the table must then be read again."""

    def __init__(self) -> None:
        self._nft = find_program("nft", "install the package nftables")
        with _kernel_errors():
            netlink.generation()
        self._lock = _take_lock()
        self._contents = Contents()
        self._generation: int | None = None  # the kernel's, if nobody else has written since
        self._seal = 0
        self._too_long = math.inf  # for a script

    def close(self) -> None:
        self._lock.close()

    def is_as_we_left_it(self) -> bool:
        """False after a change to any other table too."""
        with _kernel_errors():
            return netlink.generation() == self._generation

    def read(self) -> tuple[Contents, bool]:
        """Wakes a dormant table. Also says whether the counters are still those that we made."""
        self._generation = None
        with _kernel_errors():
            generation = netlink.generation()
            seal = netlink.counters(NAME).get(_SEAL)
            if seal is None:
                return Contents(), False
            if netlink.is_dormant(NAME):
                generation += self._commit([f"add table {TABLE}"])
        listing = self._list()
        self._contents, self._seal = contents_in(listing), _seal_for(listing)
        if seal == self._seal:
            self._generation = generation
        return self._contents, seal == self._seal

    def make_anew(self) -> None:
        with _kernel_errors():
            generation = netlink.generation()
        self._commit([f"add table {TABLE}\ndelete table {TABLE}\nadd table {TABLE}"])
        self._contents, self._seal = Contents(), _seal_for(self._list())
        seal = f"add counter {TABLE} {_SEAL} {{ packets 0 bytes {self._seal} }}"
        self._commit([f"{frame(())}\n{seal}"])
        self._generation = generation + 2

    def write(self, contents: Contents) -> None:
        generation, self._generation = self._generation, None
        transactions = self._commit(list(steps_between(self._contents, contents)))
        self._contents = contents
        self._generation = None if generation is None else generation + transactions

    def counters(self) -> dict[str, int] | None:
        """None if they are not the ones that we know. It may run beside a write, and miss some."""
        with _kernel_errors():
            counters = netlink.counters(NAME)
        return counters if counters.get(_SEAL) == self._seal else None

    def remove(self) -> None:
        self._commit([f"add table {TABLE}\ndelete table {TABLE}"])

    def _list(self) -> list[dict[str, Any]]:
        output = self._run("--json", "list", "table", *TABLE.split())
        try:
            listing: list[dict[str, Any]] = msgspec.json.decode(output)["nftables"]
        except ValueError as error:
            raise TableError(f"nft: its listing cannot be read: {error}") from None
        return listing

    def _commit(self, steps: Sequence[str]) -> int:
        """In one transaction if the kernel takes it. Returns how many it took."""
        if not steps:
            return 0
        script = "\n".join(steps) + "\n"
        if len(steps) == 1 or len(script) < self._too_long:
            try:
                self._run("--file", "-", script=script)
                return 1
            except TableError as error:
                # In a user namespace, nft cannot enlarge its socket's buffer.
                if len(steps) == 1 or os.strerror(errno.EMSGSIZE) not in str(error):
                    raise
                self._too_long = len(script)
        half = len(steps) // 2
        return self._commit(steps[:half]) + self._commit(steps[half:])

    def _run(self, *arguments: str, script: str = "") -> bytes:
        # From a pipe, nft would carry out half a script if we were killed while writing it.
        with _kernel_errors(), open(os.memfd_create("nft"), "w+b") as source:
            source.write(script.encode())
            source.seek(0)
            try:
                done = subprocess.run(
                    [self._nft, *arguments],
                    stdin=source,
                    capture_output=True,
                    env={"LC_ALL": "C"},
                    pass_fds=[self._lock.fileno()],  # so our successor waits for it to finish
                    start_new_session=True,
                    timeout=_NFT_PATIENCE_SECONDS,
                    check=False,
                )
            except subprocess.TimeoutExpired:
                raise TableError(f"nft: no answer in {_NFT_PATIENCE_SECONDS} s") from None
        if done.returncode:
            cause = done.stderr.decode(errors="replace").strip().partition("\n")[0]
            raise TableError(f"nft: {cause[:300] or f'exit status {done.returncode}'}")
        return done.stdout


def _seal_for(listing: list[dict[str, Any]]) -> int:
    """The value of a counter that no packet meets, and that suits only this table in this boot.

    So it shows `nft reset counters`, and a saved ruleset that was loaded with its old counts.
    """
    handle = next(each["table"]["handle"] for each in listing if "table" in each)
    with _kernel_errors():
        boot = Path("/proc/sys/kernel/random/boot_id").read_text()
    return 1 + int.from_bytes(hashlib.sha256(f"{boot} {handle}".encode()).digest()[:6])


def _take_lock() -> socket.socket:
    """An abstract socket's name belongs to the network namespace, as the table does."""
    lock = socket.socket(socket.AF_UNIX)
    deadline = time.monotonic() + _LOCK_PATIENCE_SECONDS
    while time.monotonic() < deadline:
        with contextlib.suppress(OSError):
            lock.bind(f"\0{NAME}")
            return lock
        time.sleep(0.05)
    lock.close()
    raise EnforcerError("another `enforcer gateway` is running on this router; stop it first")


@contextlib.contextmanager
def _kernel_errors() -> Iterator[None]:
    try:
        yield
    except OSError as error:
        if error.errno == errno.EPERM:
            raise TableError(
                "no right to use nftables; run as root or with CAP_NET_ADMIN"
            ) from None
        raise TableError(f"cannot use nftables: {error}") from error
