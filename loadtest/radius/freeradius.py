"""FreeRADIUS from a minimal configuration of our own, on loopback."""

from pathlib import Path

import redis

from enforcer.addresses import free_port
from loadtest.servers import Process, RedisServer, find_program

SECRET = "change-me"

_FRAME = """
logdir = {folder}
run_dir = {folder}
max_requests = 65536
max_request_time = 30
cleanup_delay = 2
proxy_requests = no
security {{
    status_server = no
}}
thread pool {{
    start_servers = {threads}
    max_servers = {threads}
    min_spare_servers = 0
    max_spare_servers = {threads}
}}
client loopback {{
    ipaddr = 127.0.0.0/8
    secret = {secret}
}}
modules {{
    always ok {{
        rcode = ok
    }}
    always reject {{
        rcode = reject
    }}
    {modules}
}}
server only {{
    listen {{
        type = {kind}
        ipaddr = 127.0.0.1
        port = {port}
    }}
    {sections}
}}
"""

_REDIS_MODULE = """
redis {{
    server = 127.0.0.1
    port = {port}
    pool {{
        start = {threads}
        min = {threads}
        max = {threads}
        spare = 0
    }}
}}
"""

_ACCOUNTING = """
preacct {
    ok
}
accounting {
    if ("%{redis:EVALSHA SCRIPT 1 %{Calling-Station-Id} %{Acct-Session-Id} COUNTERS}" == "1") {
        ok
    }
}
"""
_COUNTERS = " ".join(
    f"%{{Acct-{way}-{part}}}" for way in ("Input", "Output") for part in ("Gigawords", "Octets")
)

# One counter for each subscriber, which gains what a session's total has gained.
_COUNT = """
local total = (ARGV[2] + ARGV[4]) * 4294967296 + ARGV[3] + ARGV[5]
local old = redis.call('HMGET', KEYS[1], ARGV[1], 'used')
local mark, used = tonumber(old[1]) or 0, tonumber(old[2]) or 0
local gain = math.max(0, total - mark)
redis.call('HSET', KEYS[1], ARGV[1], mark + gain, 'used', used + gain)
return 1
"""

_ACKNOWLEDGE = """
recv-coa {
    ok
}
send-coa {
    ok
}
"""


class FreeRadius(Process):
    """With one thread it runs without its pool, and so without handing packets over."""

    def __init__(
        self, folder: Path, kind: str, modules: str, sections: str, threads: int = 1
    ) -> None:
        super().__init__(folder, free_port())
        parts = {"kind": kind, "modules": modules, "sections": sections, "threads": threads}
        text = _FRAME.format(folder=folder, port=self.port, secret=SECRET, **parts)
        (folder / "radiusd.conf").write_text(text)
        self.command = [find_program("freeradius"), "-f", "-l", "stdout", "-d", str(folder)]
        self.command += ["-t"] if threads == 1 else []

    def is_ready(self) -> bool:
        return "Ready to process requests" in self.log


def counting_server(folder: Path, store: RedisServer, threads: int) -> FreeRadius:
    """Answers accounting once rlm_redis has counted it."""
    with redis.Redis.from_url(store.url) as client:
        sha = str(client.script_load(_COUNT))
    modules = _REDIS_MODULE.format(port=store.port, threads=threads)
    sections = _ACCOUNTING.replace("SCRIPT", sha).replace("COUNTERS", _COUNTERS)
    return FreeRadius(folder, "acct", modules, sections, threads)


def acknowledging_server(folder: Path) -> FreeRadius:
    return FreeRadius(folder, "coa", "", _ACKNOWLEDGE)
