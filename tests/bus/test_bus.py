"""Both MQTT clients, against a real broker."""

import asyncio
import contextlib
import socket
import struct
import threading

import pytest
import uvloop

from enforcer.bus import broker as brokers
from enforcer.bus.broker import Broker, BrokerUnavailable, Message, Outgoing
from enforcer.bus.version3 import Version3Connection
from enforcer.bus.version5 import Version5Connection


async def connect(kind, broker, name, persistent=False):
    return await kind.open(Broker.from_url(broker.url), name, persistent)


async def take(connection, count):
    messages = []
    async with asyncio.timeout(60):
        while len(messages) < count:
            messages += await connection.receive(2**20)
    return messages


@pytest.mark.parametrize("kind", [Version3Connection, Version5Connection])
async def test_only_what_was_not_acknowledged_comes_again(kind, broker):
    sender, first = await connect(kind, broker, "s"), await connect(kind, broker, "r", True)
    await first.subscribe("t", "g")
    await sender.publish([Outgoing("t", b"one"), Outgoing("t", b"two")])
    first.acknowledge((await take(first, 2))[:1])
    await first.publish([Outgoing("elsewhere", b"")])  # the broker has read the acknowledgement
    await first.close()
    second = await connect(kind, broker, "r", True)
    assert (await take(second, 1))[0].payload == b"two"
    await second.close()
    await sender.close()


@pytest.mark.parametrize("kind", [Version3Connection, Version5Connection])
async def test_a_full_inbox_stops_reading_and_loses_nothing(kind, broker):
    sender, reader = (
        await connect(Version5Connection, broker, "s"),
        await connect(kind, broker, "r"),
    )
    await reader.subscribe("t", "")
    await sender.publish([Outgoing("t", bytes([at]) * 2**18) for at in range(100)])
    async with asyncio.timeout(60):
        while reader._unread_bytes < brokers.MOST_UNREAD_BYTES:
            await asyncio.sleep(0.01)
    for _ in range(100):  # round trips, in which a reader that had not stopped would go on
        await sender.publish([Outgoing("elsewhere", b"")])
    held = await reader.receive(2**40)
    assert len(held) < 50
    held += await take(reader, 100 - len(held))
    assert [message.payload[0] for message in held] == list(range(100))
    await reader.close()
    await sender.close()


async def test_a_packet_id_in_flight_is_not_used_again(broker):
    sender = await connect(Version5Connection, broker, "s")
    first = asyncio.create_task(sender.publish([Outgoing("t", b"1")]))
    await asyncio.sleep(0)
    sender._last_packet_id = 65535
    async with asyncio.timeout(60):
        await sender.publish([Outgoing("t", b"2")])
        await first
    assert sender._last_packet_id == 2
    await sender.close()


@pytest.mark.parametrize(
    "properties",
    [b"\x01\x01", b"\x08\x00\x03a/#", b"\x08\x00\x00", b"\x03\x00\x00"],
    ids=["said to be text", "wild response topic", "empty response topic", "empty content type"],
)
async def test_odd_properties_do_not_wedge_the_intake(broker, properties):
    reader = await connect(Version5Connection, broker, "r")
    await reader.subscribe("t", "")
    hello = b"\x00\x04MQTT\x05\x02\x00\x3c\x00\x00\x01s"
    body = b"\x00\x01t\x00\x01" + bytes([len(properties)]) + properties + b"\xff"
    with socket.create_connection(("127.0.0.1", broker.port)) as raw:
        raw.sendall(b"\x10" + bytes([len(hello)]) + hello)
        raw.recv(100)
        raw.sendall(b"\x32" + bytes([len(body)]) + body)
        taken = raw.recv(100)[:1] == b"\x40"  # a stricter broker hangs up instead
    await reader.publish([Outgoing("t", b"next")])
    payloads = [message.payload for message in await take(reader, 1 + taken)]
    assert payloads == [b"\xff"] * taken + [b"next"]
    await reader.close()


async def test_a_socket_that_closes_before_its_write_is_not_watched(broker):
    loop, errors = asyncio.get_running_loop(), []
    loop.set_exception_handler(lambda _, context: errors.append(context))
    connection = await Version3Connection.open(Broker.from_url(broker.url), "closing", False)
    descriptor = connection._paho.socket().fileno()
    connection.acknowledge([Message("t", b"", 1)])
    connection._paho._sock_close()
    await asyncio.sleep(0)
    assert (errors, loop.remove_writer(descriptor)) == ([], False)
    connection._reader.cancel()


def test_a_reset_behind_unread_messages_ends_the_connection_at_once(monkeypatch):
    monkeypatch.setattr("enforcer.bus.version3.KEEPALIVE_SECONDS", 3600)
    connack, publish = b"\x20\x02\0\0", b"\x32\x05\0\x01t\0\x01"

    async def run(listener):
        loop = asyncio.get_running_loop()
        address = Broker("127.0.0.1", listener.getsockname()[1])
        opening = asyncio.create_task(Version3Connection.open(address, "reset", False))
        with (await loop.run_in_executor(None, listener.accept))[0] as peer:
            await loop.run_in_executor(None, peer.recv, 100)
            peer.sendall(connack)
            connection = await opening
            peer.sendall(9 * publish)
            peer.setsockopt(socket.SOL_SOCKET, socket.SO_LINGER, struct.pack("ii", 1, 0))
        async with asyncio.timeout(60):
            with contextlib.suppress(BrokerUnavailable):
                connection.acknowledge(await connection.receive(1))
            assert "closed" in str(await connection.ending())

    with socket.create_server(("127.0.0.1", 0)) as listener:
        uvloop.run(run(listener))


def test_a_socket_that_closes_as_reading_resumes_is_not_watched(broker, monkeypatch):
    """As when a worker stops under a backlog."""
    monkeypatch.setattr("enforcer.bus.version3.MOST_UNREAD_BYTES", 1)
    errors = []

    async def run():
        asyncio.get_running_loop().set_exception_handler(lambda _, error: errors.append(error))
        sender = await connect(Version5Connection, broker, "s")
        reader = await connect(Version3Connection, broker, "r")
        await reader.subscribe("t", "")
        await sender.publish([Outgoing("t", b"one")])
        await take(reader, 1)
        reader._paho.disconnect()
        reader._paho.loop_write()  # which closes the socket within this turn of the loop
        await reader.close()
        await sender.close()
        await asyncio.sleep(0)

    uvloop.run(run())
    assert errors == []


async def test_a_connection_that_is_given_up_before_it_has_a_socket_is_ended(monkeypatch):
    """Or it would hold our session on the broker, and nobody would read it."""
    dialling, given_up = threading.Event(), threading.Event()
    dial = socket.create_connection

    def dial_late(*arguments, **options):
        dialling.set()
        given_up.wait(60)
        return dial(*arguments, **options)

    monkeypatch.setattr(socket, "create_connection", dial_late)
    monkeypatch.setattr("enforcer.bus.version3.KEEPALIVE_SECONDS", 3600)
    with socket.create_server(("127.0.0.1", 0)) as listener:
        address = Broker("127.0.0.1", listener.getsockname()[1])
        opening = asyncio.create_task(Version3Connection.open(address, "late", True))
        await asyncio.to_thread(dialling.wait, 60)
        opening.cancel()
        await asyncio.wait([opening])
        given_up.set()
        with (await asyncio.to_thread(listener.accept))[0] as peer, peer.makefile("rb") as sent:
            peer.settimeout(20)
            assert b"\xe0\0" in await asyncio.to_thread(sent.read)  # a DISCONNECT
