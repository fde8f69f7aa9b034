"""A gateway or PCRF. It names AVPs by number, and shares no code with the server."""

import contextlib
import itertools
import queue
import socket
import threading
from collections import defaultdict

from diameter.message import Message, MessageHeader
from diameter.message.avp import Avp

GX, GY, SY = 16777238, 4, 16777302
ANY_APPLICATION = 0xFFFFFFFF  # which a relay offers
CER, RAR, CCR, STR, DWR, DPR, SLR, SNR = 257, 258, 272, 275, 280, 282, 8388635, 8388636
INITIAL, UPDATE, TERMINATION = 1, 2, 3
REALM = "example.org"
UP_BPS, DOWN_BPS = 50_000_000, 150_000_000

_serials = itertools.count(1)


def _vendor(code):
    return 10415 if (code >= 600 and not 653 <= code <= 669) or code in (18, 21) else 0


def avp(code, value):
    return Avp.new(code, _vendor(code), value)


def find(message, *path):
    return message.find_avps(*[(code, _vendor(code)) for code in path])


def values(message, *path):
    return [each.value for each in find(message, *path)]


def value(message, *path):
    found = values(message, *path)
    assert len(found) <= 1
    return found[0] if found else None


def result(message):
    return value(message, 268)


def rates(message):
    return value(message, 1016, 1041), value(message, 1016, 1040)


def grant(message):
    return value(message, 1067, 431, 421) or value(message, 456, 431, 421)


def subscription(number=None, imsi=None):
    given = [(1, imsi), (0, number)]
    return [avp(443, [avp(450, kind), avp(444, text)]) for kind, text in given if text]


def used(down, up=0):
    return avp(446, [avp(412, up), avp(414, down)])


def encode(command, application, avps, flags=0xC0):
    serial = next(_serials)
    return Message(
        MessageHeader(1, 0, flags, command, application, serial, serial), avps
    ).as_bytes()


def capabilities(applications=(GX, GY, SY)):
    product = Avp.new(269, value="test", is_mandatory=False)
    return [avp(257, "127.0.0.1"), avp(266, 0), product, *[avp(258, each) for each in applications]]


class Peer:
    """Answers the server's requests with `reply`, or not at all if that is None."""

    def __init__(self, connected, host, tls=None):
        self.host = host
        self.reply = 2001
        self.requests = defaultdict(queue.Queue)  # by Session-Id, or else by command
        self.transcript = []  # (whether we sent it, the bytes)
        self.closed = threading.Event()
        self._answers = {}
        self._sending = threading.Lock()
        self.socket = connected
        self.socket.setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)
        if tls:
            self.socket = tls.wrap_socket(self.socket, server_hostname="127.0.0.1")
        self._reader = threading.Thread(target=self._read, daemon=True)
        if not tls:
            self._reader.start()

    def __enter__(self):
        return self

    def __exit__(self, *_):
        self.close()

    def close(self):
        with contextlib.suppress(OSError):
            self.socket.shutdown(socket.SHUT_RDWR)
        self.socket.close()

    @property
    def origin(self):
        return [avp(264, self.host.encode()), avp(296, REALM.encode())]

    def greet(self, applications=(GX, GY, SY), more=()):
        return self.ask(encode(CER, 0, [*self.origin, *capabilities(applications), *more], 0x80))

    def write(self, data):
        with self._sending:
            self.transcript.append((True, data))
            self.socket.sendall(data)

    def start(self, request):
        """Returns a function that waits for the answer."""
        box = self._answers[request[12:16]] = queue.Queue()
        self.write(request)
        if not self._reader.ident:  # one TLS socket cannot be read and written at once
            self._read_one()
        return lambda seconds=30: box.get(timeout=seconds)

    def ask(self, request):
        return self.start(request)()

    def _read(self):
        with contextlib.suppress(OSError, EOFError):
            while True:
                self._read_one()
        self.closed.set()

    def _exactly(self, count):
        data = b""
        while len(data) < count:
            if not (more := self.socket.recv(count - len(data))):
                raise EOFError
            data += more
        return data

    def _read_one(self):
        data = self._exactly(4)
        data += self._exactly(int.from_bytes(data[1:]) - 4)
        self.transcript.append((False, data))
        message = Message.from_bytes(data, plain_msg=True)
        if not message.header.is_request:
            self._answers.get(data[12:16], queue.Queue()).put(message)
            return
        if self.reply:
            self.answer(message, self.reply)
        self.requests[value(message, 263) or message.header.command_code].put(message)

    def answer(self, request, code):
        asked = request.header
        header = MessageHeader(
            1, 0, asked.command_flags & 0x40, asked.command_code, asked.application_id
        )
        header.hop_by_hop_identifier = asked.hop_by_hop_identifier
        header.end_to_end_identifier = asked.end_to_end_identifier
        avps = [*find(request, 263), avp(268, code), *self.origin]
        avps += capabilities() if asked.command_code == CER else []
        self.write(Message(header, avps).as_bytes())


class Session:
    application = None

    def __init__(self, peer, number=None, imsi=None, behind=None):
        """`behind` is the gateway's host, where the peer is its relay."""
        self.peer = peer
        self.behind = behind
        self.id = f"{peer.host};1;{next(_serials)}"
        self.subscription = subscription(number, imsi)
        self.numbers = itertools.count()

    def request(self, command, avps):
        origin = [avp(264, (self.behind or self.peer.host).encode()), avp(296, REALM.encode())]
        head = [avp(263, self.id), avp(258, self.application), *origin]
        destination = [avp(283, REALM.encode()), avp(293, b"enforcer.example.org")]
        return encode(command, self.application, [*head, *destination, *avps])

    def credit_control(self, stage, avps=()):
        """Only the first names the subscriber."""
        named = self.subscription if stage == INITIAL else []
        return self.request(CCR, [avp(416, stage), avp(415, next(self.numbers)), *named, *avps])

    def change(self):
        """The server's next request for this session."""
        return self.peer.requests[self.id].get(timeout=30)

    @property
    def has_change(self):
        return not self.peer.requests[self.id].empty()

    def ask(self, request):
        answer = self.peer.ask(request)
        assert result(answer) == 2001, value(answer, 281)
        return answer

    def open(self, *more, **options):
        return self.ask(self.opening(*more, **options))

    def report(self, down, up=0, *more, stage=UPDATE):
        return self.ask(self.usage(down, up, *more, stage=stage))

    def end(self, down=0, up=0):
        return self.report(down, up, stage=TERMINATION)


class Gx(Session):
    application = GX

    def opening(self, *more, apn="internet", rat=1004, plmn="26001", own_rates=(UP_BPS, DOWN_BPS)):
        avps = [avp(30, apn), avp(1032, rat), avp(18, plmn), *more]
        if own_rates:
            avps.append(avp(1016, [avp(1041, own_rates[0]), avp(1040, own_rates[1])]))
        avps.append(avp(1049, [avp(1028, 9), avp(1034, [avp(1046, 8)])]))
        return self.credit_control(INITIAL, avps)

    def usage(self, down, up=0, *more, stage=UPDATE):
        monitor = avp(1067, [avp(1066, b"quota"), used(down, up)])
        return self.credit_control(stage, [avp(1006, 33), monitor, *more])

    def update(self, *avps):
        return self.ask(self.credit_control(UPDATE, avps))


class Gy(Session):
    application = GY

    def opening(self, groups=(1,), rat=6, apn="internet"):
        context = avp(873, [avp(874, [avp(30, apn), avp(21, bytes([rat]))])])
        wishes = [avp(456, [avp(437, []), avp(432, group)]) for group in groups]
        return self.credit_control(INITIAL, [avp(461, "32251@3gpp.org"), *wishes, context])

    def usage(self, down, up=0, *more, stage=UPDATE):
        control = avp(456, [avp(437, []), used(down, up), avp(432, 1)])
        return self.credit_control(stage, [control, *more])


class Sy(Session):
    application = SY

    def subscribe(self, *counters, kind=0):
        named = self.subscription if kind == 0 else []
        avps = [avp(2904, kind), *named, *[avp(2901, each) for each in counters]]
        return self.peer.ask(self.request(SLR, avps))

    def end(self):
        return self.ask(self.request(STR, [avp(295, 1)]))


def counters(message):
    return dict(zip(values(message, 2903, 2901), values(message, 2903, 2902), strict=True))
