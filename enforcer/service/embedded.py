"""Valkey and NATS as child processes, for trying the service with nothing installed.

Their data and Valkey's socket are their owner's alone. NATS is on loopback, for the gateways.
"""

import asyncio
import contextlib
import ctypes
import fcntl
import json
import logging
import re
import signal
import socket
import stat
import subprocess
import sys
import tempfile
from collections.abc import AsyncIterator, Iterator, Mapping, Sequence
from dataclasses import dataclass, field
from pathlib import Path
from urllib.parse import quote

from enforcer import limits
from enforcer.addresses import free_port
from enforcer.errors import EnforcerError
from enforcer.service.server_programs import nats_program, valkey_program

_START_SECONDS = 120  # a large append-only file takes a while to load
_STOP_SECONDS = 20
_PR_SET_PDEATHSIG = 1
_OTHERS = stat.S_IRWXG | stat.S_IRWXO
_SOCKET = "valkey.sock"
_BCRYPT_HASH = re.compile(r"\$2[abxy]\$[0-9]{2}\$")
_LOGIN_SECONDS = 10  # NATS's own 2 are too few on a busy machine
_log = logging.getLogger(__name__)


@dataclass(frozen=True, slots=True)
class Login:
    username: str
    password: str = field(repr=False)


@dataclass(slots=True)
class Server:
    name: str
    url: str
    process: subprocess.Popen[bytes]
    log: Path

    def require_alive(self) -> None:
        if self.process.poll() is not None:
            last = self.log.read_text(errors="replace").strip().rpartition("\n")[2]
            raise EnforcerError(f"the embedded {self.name} stopped; {self.log} ends: {last}")

    async def watch(self) -> None:
        while True:
            self.require_alive()
            await asyncio.sleep(0.5)


@contextlib.asynccontextmanager
async def embedded_valkey(data_dir: Path) -> AsyncIterator[Server]:
    program = valkey_program()
    async with _own_folder(data_dir / "valkey") as (folder, lock):
        with _socket_path(folder) as path:
            command = [program, "--port", "0", "--unixsocket", str(path), "--unixsocketperm", "600"]
            command += ["--dir", str(folder), "--save", ""]
            command += ["--appendonly", "yes", "--appendfsync", "everysec"]
            url = f"unix://{quote(str(path))}"
            async with _running(
                "Valkey", url, command, folder, lock, "Ready to accept connections"
            ) as server:
                yield server


@contextlib.contextmanager
def _socket_path(folder: Path) -> Iterator[Path]:
    """Beside the data, unless that path is over 100 bytes or so, or its disk takes no sockets."""
    if _can_bind(folder / _SOCKET):
        yield folder / _SOCKET
        return
    for parent in (None, "/tmp"):  # TMPDIR can be too long as well
        with contextlib.ExitStack() as stack:
            try:
                name = stack.enter_context(tempfile.TemporaryDirectory("", "enforcer-", parent))
            except OSError:
                continue
            if _can_bind(path := Path(name, _SOCKET)):
                yield path
                return
    raise EnforcerError(f"data_dir: cannot make a Unix socket in {folder} or /tmp; give --redis")


def _can_bind(path: Path) -> bool:
    try:
        path.unlink(missing_ok=True)  # a killed server's
        with socket.socket(socket.AF_UNIX) as probe:
            probe.bind(str(path))
        path.unlink()
    except OSError:
        return False
    return True


@contextlib.asynccontextmanager
async def embedded_nats(
    data_dir: Path, preferred_port: int, login: Login | None = None
) -> AsyncIterator[Server]:
    """With a login, both its MQTT port and its own demand it."""
    if login and _BCRYPT_HASH.match(login.password):
        raise EnforcerError(
            "mqtt_password: the embedded broker would take it for a bcrypt hash; begin it otherwise"
        )
    program = nats_program()
    async with _own_folder(data_dir / "nats") as (folder, lock):
        port = free_port(preferred_port)
        if preferred_port and port != preferred_port:
            _log.warning("port %d is taken, so the embedded broker uses %d", preferred_port, port)
        settings = {
            "server_name": "enforcer",
            "listen": f"127.0.0.1:{free_port()}",
            # Above our own limit, so that a message too large is rejected with its cause.
            "max_payload": 2 * limits.MESSAGE_BYTES,
            "jetstream": {"store_dir": str(folder)},
            "mqtt": {"listen": f"127.0.0.1:{port}", "ack_wait": "5s", "max_ack_pending": 1024},
        }
        lines = [f"{key}: {json.dumps(it, ensure_ascii=False)}\n" for key, it in settings.items()]
        if login:
            # One user and no account, so that what was stored without a login stays in reach.
            user = f"user: {_escaped(login.username)}, password: {_escaped(login.password)}"
            lines.append(f"authorization: {{{user}, timeout: {_LOGIN_SECONDS}}}\n")
        file = folder / "nats.conf"
        command, url = [program, "--config", str(file)], f"mqtt://127.0.0.1:{port}"
        try:
            _write_private(file, "".join(lines))
            async with _running("NATS", url, command, folder, lock, "Server is ready") as server:
                file.unlink()  # or a backup of the folder would hold the password
                yield server
        finally:
            file.unlink(missing_ok=True)


def _escaped(text: str) -> str:
    """Every byte, so that none is syntax to NATS, whose errors quote what they could not read."""
    return '"' + "".join(f"\\x{byte:02x}" for byte in text.encode()) + '"'


def _write_private(file: Path, text: str) -> None:
    try:
        file.unlink(missing_ok=True)  # somebody may have the old one open
        file.touch(0o600, exist_ok=False)
        file.write_text(text, encoding="utf-8")
    except OSError as error:
        raise EnforcerError(f"data_dir: cannot write to {file}: {error.strerror}") from error


@contextlib.asynccontextmanager
async def _own_folder(folder: Path) -> AsyncIterator[tuple[Path, int]]:
    """Gives the folder and a lock for its server, which may outlive a killed enforcer a while."""
    with contextlib.ExitStack() as stack:
        try:
            # A data_dir that exists keeps its mode: it may hold more than our two folders.
            for each in (folder.parent, folder):
                each.mkdir(0o700, parents=True, exist_ok=True)
            owner, lock = (stack.enter_context((folder / it).open("w")) for it in ("owner", "lock"))
        except OSError as error:
            raise EnforcerError(f"data_dir: cannot write to {folder}: {error.strerror}") from error
        if not _take(owner.fileno()):
            raise EnforcerError(f"data_dir: another enforcer is using {folder.parent}")
        for _ in range(_STOP_SECONDS * 50):
            if _take(lock.fileno()):
                break
            await asyncio.sleep(0.02)
        else:
            raise EnforcerError(f"data_dir: an earlier enforcer's server is still using {folder}")
        _make_private(folder.resolve())
        yield folder.resolve(), lock.fileno()


def _make_private(folder: Path) -> None:
    """Also what an earlier release, or a copy from a backup, left open to others."""
    try:
        for path in (folder, *folder.rglob("*")):
            mode = path.lstat().st_mode
            if mode & _OTHERS and not stat.S_ISLNK(mode):
                path.chmod(stat.S_IMODE(mode) & ~_OTHERS)
    except OSError as error:
        # A volume that is ours only through its group must still open.
        _log.warning("data_dir: cannot close %s to others: %s", error.filename, error.strerror)


def _take(lock: int) -> bool:
    try:
        fcntl.flock(lock, fcntl.LOCK_EX | fcntl.LOCK_NB)
    except BlockingIOError:
        return False
    return True


def start_child(
    command: list[str],
    log: Path,
    environment: Mapping[str, str] | None = None,
    inherits: Sequence[int] = (),
    umask: int = -1,
) -> subprocess.Popen[bytes]:
    """A process that Ctrl-C does not reach. On Linux it ends with us, even if we are killed."""
    prctl = ctypes.CDLL(None).prctl if sys.platform == "linux" else None
    with log.open("wb") as output:
        return subprocess.Popen(
            command,
            env=environment,
            stdin=subprocess.DEVNULL,
            stdout=output,
            stderr=subprocess.STDOUT,
            pass_fds=inherits,
            umask=umask,
            start_new_session=True,
            preexec_fn=(lambda: prctl(_PR_SET_PDEATHSIG, signal.SIGTERM)) if prctl else None,
        )


@contextlib.asynccontextmanager
async def _running(
    name: str, url: str, command: list[str], folder: Path, lock: int, ready_line: str
) -> AsyncIterator[Server]:
    log = folder / "server.log"
    log.touch(0o600)
    server = Server(name, url, start_child(command, log, inherits=[lock], umask=_OTHERS), log)
    try:
        for _ in range(_START_SECONDS * 50):
            server.require_alive()
            if ready_line in log.read_text(errors="replace"):
                break
            await asyncio.sleep(0.02)
        else:
            raise EnforcerError(f"the embedded {name} did not start; see {log}")
        yield server
    finally:
        server.process.terminate()
        try:
            server.process.wait(_STOP_SECONDS)
        except subprocess.TimeoutExpired:
            server.process.kill()
            server.process.wait()
