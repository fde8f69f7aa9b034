"""A gateway's two sides, written apart from the service's own codec, and a service for them."""

import contextlib
import hashlib
import hmac
import itertools
import json
import socket
import threading
import time
from dataclasses import dataclass

import redis

from enforcer.addresses import free_port
from loadtest.radius.freeradius import SECRET
from loadtest.servers import Mosquitto, RedisServer, WorkerProcess, wait_for
from support.ledgers import open_earlier
from support.stack import Api, opening

START, STOP, INTERIM, ON, OFF = 1, 2, 3, 7, 8
DISCONNECT, COA, ACK, NAK = 40, 43, 44, 45
TOP_RATE = 10**9

TYPES = {
    "user": 1,
    "nas_ip": 4,
    "ip": 8,
    "filter": 11,
    "session_timeout": 27,
    "called": 30,
    "calling": 31,
    "nas_name": 32,
    "proxy_state": 33,
    "status": 40,
    "delay": 41,
    "up": 42,
    "down": 43,
    "session": 44,
    "seconds": 46,
    "up_giga": 52,
    "down_giga": 53,
    "stamp": 55,
    "interim_interval": 85,
    "error_cause": 101,
    "cisco": (9, 1),
    "imsi": (10415, 1),
    "plmn": (10415, 18),
    "rat": (10415, 21),
    "max_up": (14122, 7),
    "max_down": (14122, 8),
}


def tlv(kind, value):
    if isinstance(value, int):
        value = value.to_bytes(4, "big")
    value = value.encode() if isinstance(value, str) else value
    if isinstance(kind, tuple):
        return tlv(26, kind[0].to_bytes(4, "big") + tlv(kind[1], value))
    return bytes([kind, len(value) + 2]) + value


def encode(**fields):
    return b"".join(tlv(TYPES[name], value) for name, value in fields.items() if value is not None)


def decode(attributes):
    names, fields = {kind: name for name, kind in TYPES.items()}, {}
    while attributes:
        kind, value = attributes[0], attributes[2 : attributes[1]]
        attributes = attributes[attributes[1] :]
        if kind == 26:
            kind, value = (int.from_bytes(value[:4], "big"), value[4]), value[6:]
        fields[names.get(kind, kind)] = value
    return fields


def packet(code, identifier, attributes, secret=SECRET, basis=bytes(16), hmac_secret=None):
    head = bytes([code, identifier]) + (20 + len(attributes) + 18 * bool(hmac_secret)).to_bytes(2)
    if hmac_secret:
        blanked = head + basis + attributes + tlv(80, bytes(16))
        attributes += tlv(80, hmac.digest(hmac_secret.encode(), blanked, "md5"))
    return head + hashlib.md5(head + basis + attributes + secret.encode()).digest() + attributes


class Nas:
    """Sends accounting from one loopback address."""

    def __init__(self, port, address):
        self.socket = socket.socket(type=socket.SOCK_DGRAM)
        self.socket.bind((address, 0))
        self.socket.connect(("127.0.0.1", port))
        self.socket.settimeout(60)
        self.identifiers = itertools.cycle(range(256))

    def request(self, status, identifier=None, extra=b"", **fields):
        identifier = next(self.identifiers) if identifier is None else identifier
        return packet(4, identifier, encode(status=status, **fields) + extra)

    def send(self, status, **fields):
        return self.exchange(self.request(status, **fields))

    def exchange(self, request):
        self.socket.send(request)
        return self.answer_to(request)

    def answer_to(self, request):
        """Checks that the next packet to arrive answers this one. Gives its attributes."""
        answer = self.socket.recv(4096)
        assert answer == packet(5, request[1], answer[20:], basis=request[4:20])
        return answer[20:]


class Dated:
    """A session that began `age` seconds ago. Acct-Delay-Time dates a record at its second `at`."""

    def __init__(self, nas, session, age=7200, **fields):
        self.nas, self.fields, self.began = nas, {"session": session, **fields}, time.time() - age

    def send(self, status, at, down=None, up=None, **fields):
        counters = {}
        for name, size in (("down", down), ("up", up)):
            if size is not None:
                counters |= {name: size % 2**32, f"{name}_giga": size >> 32 or None}
        dating = {"delay": max(0, int(time.time() - self.began - at))}
        dating |= {} if status == START else {"seconds": at}
        self.nas.send(status, **self.fields | counters | dating | fields)


@dataclass
class Coa:
    request: bytes
    source: tuple

    @property
    def fields(self):
        return decode(self.request[20:])

    @property
    def rates(self):
        return int.from_bytes(self.fields["max_up"], "big"), self.speed

    @property
    def speed(self):
        return int.from_bytes(self.fields["max_down"], "big")


class CoaPeer:
    """Keeps every CoA. It acknowledges them, but for the sessions in `held`."""

    def __init__(self, address="127.0.0.1", port=None):
        self.socket = socket.socket(type=socket.SOCK_DGRAM)
        self.socket.bind((address, port or free_port()))
        self.socket.settimeout(0.1)
        self.port = self.socket.getsockname()[1]
        self.received, self.held = [], set()
        self._closing = False
        self._thread = threading.Thread(target=self._serve)
        self._thread.start()

    def _serve(self):
        while not self._closing:
            with contextlib.suppress(TimeoutError):
                coa = Coa(*self.socket.recvfrom(4096))
                is_held = coa.fields.get("session", b"").decode() in self.held
                self.received.append(coa)  # before its answer lets a test go on
                if not is_held:
                    self.answer(coa)

    def close(self):
        self._closing = True
        self._thread.join()
        self.socket.close()

    def answer(self, coa, code=None, error_cause=None, **signing):
        code = code or coa.request[0] + 1  # its kind's ACK
        attributes, basis = encode(error_cause=error_cause), coa.request[4:20]
        answer = packet(code, coa.request[1], attributes, basis=basis, **signing)
        self.socket.sendto(answer, coa.source)

    def of(self, session):
        return [coa for coa in list(self.received) if coa.fields.get("session") == session.encode()]

    def wait_for(self, session, count=1):
        """The session's CoA with this place in order."""
        return wait_for(lambda: self.of(session)[count - 1 :], f"CoA {count} for {session}")[0]


@contextlib.contextmanager
def dead_gateway():
    """The settings that send a gateway's CoA to a socket of ours that never answers."""
    with socket.socket(type=socket.SOCK_DGRAM) as silent:
        silent.bind(("127.0.0.1", 0))
        yield {"coa_address": "127.0.0.1", "coa_port": silent.getsockname()[1]}


def _toml(value):
    if isinstance(value, dict):
        return "{" + ", ".join(f"{key} = {each}" for key, each in value.items()) + "}"
    return json.dumps(value)


def settings_text(port, gateways):
    lines = ["[radius]", f'listen = "127.0.0.1:{port}"']
    for name, table in gateways.items():
        table = {"name": name, "secret": SECRET, "profile": "wispr", **table}
        lines += ["[[radius.gateways]]", *(f"{k} = {_toml(v)}" for k, v in table.items())]
    return "\n".join(lines) + "\n"


class Site:
    """Redis, a broker and a worker that knows these gateways."""

    def __init__(self, folder, gateways, flags=(), clock_offset=0):
        self.folder, self.gateways = folder, gateways
        self._numbers = itertools.count(48_200_000_000)
        with contextlib.ExitStack() as self._stack:
            self.redis = self._stack.enter_context(RedisServer(folder / "redis"))
            self.broker = self._stack.enter_context(Mosquitto(folder / "mosquitto"))
            self.api, self.port = self.start_worker("w1", flags, clock_offset)
            self._stack = self._stack.pop_all()

    def __enter__(self):
        return self

    def __exit__(self, *_):
        self._stack.close()

    def start_worker(self, name, flags=(), clock_offset=0):
        port, settings = free_port(), self.folder / f"{name}.toml"
        settings.write_text(settings_text(port, self.gateways))
        flags = ["--redis", self.redis.url, "--mqtt", self.broker.url, *flags]
        flags += ["--config", str(settings)]
        worker = WorkerProcess(self.folder / name, flags, clock_offset=clock_offset)
        return Api(self._stack.enter_context(worker)), port

    def nas(self, gateway, address=None):
        nas = Nas(self.port, address or self.gateways[gateway]["address"])
        self._stack.callback(nas.socket.close)
        return nas

    def new_number(self):
        return str(next(self._numbers))

    def new_sim(self, plan="internet-xs", **fields):
        """In an account that has the SIM's number as its name."""
        number = self.new_number()
        self.api.command(opening(number, plan, [number], **fields))
        return number

    def old_sim(self, plan="internet-xs"):
        """One that joined its account a day ago, so that a session may be dated in the past."""
        number = self.new_number()
        open_earlier(self.redis, opening(number, plan, [number]))
        return number

    def buy_pack(self, account):
        pack = {"type": "buy_pack", "account": account, "pack": "extra-25gb"}
        self.api.command({**pack, "id": self.new_number()})

    def streams(self, number):
        return self.api.status(number)["streams"]

    def counted(self, number):
        return sum(stream["up"] + stream["down"] for stream in self.streams(number))

    def metric(self, name, **labels):
        return self.api.metric(f"enforcer_radius_{name}", **labels)

    def wait_until_rebooted(self):
        with redis.Redis.from_url(self.redis.url) as client:
            wait_for(lambda: not client.keys("*:pending:radius-reboots*"), "sessions to be closed")

    def wait_until_settled(self, gateway):
        """Until nothing is left in the outbox or pending for the gateway."""

        def settled():
            with redis.Redis.from_url(self.redis.url) as client:
                patterns = "*:outbox:radius", f"*:pending:radius:changes:{gateway} *"
                return not any(client.keys(pattern) for pattern in patterns)

        wait_for(settled, f"every CoA to {gateway} to be settled")
