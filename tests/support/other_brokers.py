"""RabbitMQ and NATS as an operator would run them, and a relay that changes a broker's manners."""

import asyncio
import contextlib
import json

from enforcer.addresses import free_port
from enforcer.service.server_programs import nats_program
from loadtest.servers import Process, find_program


class Nats(Process):
    def __init__(self, folder):
        super().__init__(folder)
        self.url = f"mqtt://127.0.0.1:{self.port}"
        in_flight = {"ack_wait": "500ms", "max_ack_pending": 20}
        settings = {
            "server_name": "test",
            "listen": f"127.0.0.1:{free_port()}",
            "jetstream": {"store_dir": str(folder)},
            "mqtt": {"listen": f"127.0.0.1:{self.port}", **in_flight},
        }
        (folder / "nats.conf").write_text(json.dumps(settings))
        self.command = [nats_program(), "-c", str(folder / "nats.conf")]

    def is_ready(self):
        return "Server is ready" in self.log


class Epmd(Process):
    """Erlang's port mapper. A node would otherwise start one that outlives it."""

    def __init__(self, folder):
        super().__init__(folder)
        self.command = [find_program("epmd"), "-address", "127.0.0.1", "-port", str(self.port)]


class RabbitMq(Process):
    def __init__(self, folder, epmd):
        super().__init__(folder)
        self.url = f"mqtt://127.0.0.1:{self.port}"
        (folder / "plugins").write_text("[rabbitmq_mqtt].")
        (folder / "rabbitmq.conf").write_text(
            f"listeners.tcp = none\nmqtt.listeners.tcp.1 = 127.0.0.1:{self.port}\n"
        )
        # The one on the path insists on the system's user and folders.
        self.command = [find_program("/usr/lib/rabbitmq/bin/rabbitmq-server")]
        self.environment |= {
            "HOME": str(folder),
            "ERL_EPMD_ADDRESS": "127.0.0.1",
            "ERL_EPMD_PORT": str(epmd.port),
            "RABBITMQ_NODENAME": "test@localhost",
            "RABBITMQ_DIST_PORT": str(free_port()),
            "RABBITMQ_CONF_ENV_FILE": str(folder / "none"),
            "RABBITMQ_CONFIG_FILE": str(folder / "rabbitmq.conf"),
            "RABBITMQ_ENABLED_PLUGINS_FILE": str(folder / "plugins"),
            "RABBITMQ_MNESIA_BASE": str(folder / "data"),
            "RABBITMQ_LOG_BASE": str(folder),
            "RABBITMQ_LOGS": "-",
            "RABBITMQ_SERVER_ADDITIONAL_ERL_ARGS": (
                "+S 1 +sbwt none -start_epmd false -kernel inet_dist_use_interface {127,0,0,1}"
            ),
            "RUNNING_UNDER_SYSTEMD": "true",  # so that the script becomes the node, and dies as it
        }

    def is_ready(self):
        return "Server startup complete" in self.log


@contextlib.asynccontextmanager
async def relay(broker, admits=lambda version: True, edit=lambda reply: reply):
    """Gives its URL. `admits` gets each CONNECT's protocol level: 4 for 3.1.1, or 5."""

    async def pump(source, sink, change):
        with contextlib.suppress(OSError), contextlib.closing(sink):
            while data := await source.read(65536):
                sink.write(change(data))

    async def serve(reader, writer):
        with contextlib.suppress(OSError, asyncio.CancelledError), contextlib.closing(writer):
            hello = await reader.read(65536)
            if hello and admits(hello.partition(b"MQTT")[2][0]):
                far_reader, far = await asyncio.open_connection("127.0.0.1", broker.port)
                far.write(hello)
                await asyncio.gather(pump(reader, far, bytes), pump(far_reader, writer, edit))

    server = await asyncio.start_server(serve, "127.0.0.1", 0)
    with contextlib.closing(server):
        yield f"mqtt://127.0.0.1:{server.sockets[0].getsockname()[1]}"
