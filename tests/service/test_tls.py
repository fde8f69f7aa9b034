"""Real TLS to Redis, the broker and HTTP, each of which asks for a client certificate."""

import ssl
from types import SimpleNamespace

import httpx
import pytest
from support.stack import GB, SIM, Gateway, opening, report, run_enforcer

from enforcer.addresses import free_port
from enforcer.errors import EnforcerError
from enforcer.service.settings import load_settings
from enforcer.tls import TlsFiles
from enforcer.web.serving import running_service
from loadtest.certificates import Authority, openssl
from loadtest.servers import Mosquitto, RedisServer, WorkerProcess

pytestmark = pytest.mark.slow
PASSWORD, TOKEN = "p@ss/word#1", "token-hunter2"


def identity(prefix, pair):
    return {f"ENFORCER_{prefix}_CERT_FILE": pair[0], f"ENFORCER_{prefix}_KEY_FILE": pair[1]}


@pytest.fixture(scope="module")
def site(tmp_path_factory):
    folder = tmp_path_factory.mktemp("tls")
    ours, strangers = Authority(folder / "ours"), Authority(folder / "strangers")
    (cert, key), client = ours.issue("server"), ours.issue("enforcer")
    redis_port, mqtt_port = free_port(), free_port()
    redis_options = ["--tls-port", str(redis_port), "--tls-ca-cert-file", ours.cert]
    redis_options += ["--tls-cert-file", cert, "--tls-key-file", key, "--requirepass", PASSWORD]
    listener = [f"listener {mqtt_port} 127.0.0.1", "require_certificate true"]
    listener += [f"cafile {ours.cert}", f"certfile {cert}", f"keyfile {key}"]
    (folder / "password").write_text(PASSWORD + "\n")
    (folder / "token").write_text(TOKEN + "\n")
    variables = {
        "ENFORCER_REDIS": f"rediss://127.0.0.1:{redis_port}",
        "ENFORCER_REDIS_PASSWORD_FILE": str(folder / "password"),
        "ENFORCER_MQTT": f"mqtts://127.0.0.1:{mqtt_port}",
        "ENFORCER_API_TOKEN_FILE": str(folder / "token"),
        **{f"ENFORCER_{each}_CA_FILE": ours.cert for each in ("REDIS", "MQTT", "HTTP", "URL")},
        **identity("REDIS", client),
        **identity("MQTT", client),
        **identity("HTTP", (cert, key)),
        **identity("URL", client),
    }
    with (
        RedisServer(folder / "redis", *redis_options),
        Mosquitto(folder / "mosquitto", *listener) as broker,
        WorkerProcess(folder / "w1", ["--log-level", "debug"], variables) as worker,
    ):
        yield SimpleNamespace(
            ours=ours,
            strangers=strangers,
            client=client,
            variables=variables,
            broker=broker,
            worker=worker,
            url=f"https://127.0.0.1:{worker.port}",
        )


def https(site, trusted, pair=()):
    context = TlsFiles("", trusted.cert, *pair).client_context()
    return httpx.Client(base_url=site.url, verify=context, trust_env=False, timeout=60)


def test_a_report_becomes_a_decision_with_tls_on_every_side(site):
    with https(site, site.ours, site.client) as http, Gateway(site.broker.port) as gateway:
        assert http.post("/v1/commands", json=opening()).status_code == 401
        http.headers["Authorization"] = f"Bearer {TOKEN}"
        assert http.post("/v1/commands", json=opening()).is_success
        gateway.send(report(51 * GB))
        gateway.wait_for_tier("1mbps")
    status = run_enforcer("status", SIM, "--url", site.url, environment=site.variables)
    assert "Limited to 1 Mb/s" in status.stdout
    assert PASSWORD not in site.worker.log
    assert TOKEN not in site.worker.log


def test_http_serves_no_stranger_and_the_command_line_trusts_none(site):
    for pair in ((), site.strangers.issue("client")):
        with https(site, site.ours, pair) as http, pytest.raises((httpx.HTTPError, ssl.SSLError)):
            http.get("/healthz")
    with pytest.raises(httpx.TransportError):
        site.worker.http.get("/healthz")
    variables = site.variables | {"ENFORCER_URL_CA_FILE": site.strangers.cert}
    done = run_enforcer("resync", "--url", site.url, environment=variables)
    assert done.returncode == 1
    assert "certificate verify failed" in done.stderr
    assert "Traceback" not in done.stderr + site.worker.log


async def start_with(site, changes):
    # Its session outlives it, and on the same topics would take a share of later tests' reports.
    own = {"ENFORCER_HTTP": "127.0.0.1:0", "ENFORCER_TOPIC_PREFIX": "x", "ENFORCER_KEY_PREFIX": "x"}
    variables = site.variables | changes | own
    async with running_service(load_settings({"worker": "w2"}, None, variables)):
        pass


@pytest.mark.parametrize(("server", "name"), [("REDIS", "Redis"), ("MQTT", "the broker")])
async def test_a_wrong_certificate_on_either_side_is_refused(site, server, name):
    await start_with(site, {})
    by_name = site.variables[f"ENFORCER_{server}"].replace("127.0.0.1", "localhost")
    for changes, cause in [
        ({f"ENFORCER_{server}_CA_FILE": site.strangers.cert}, "certificate verify failed"),
        ({f"ENFORCER_{server}_CA_FILE": ""}, "certificate verify failed"),
        ({f"ENFORCER_{server}": by_name}, "Hostname mismatch"),
        (identity(server, site.strangers.issue("enforcer")), ""),
        (identity(server, ("", "")), ""),
    ]:
        with pytest.raises(EnforcerError, match=f"cannot use {name} at .*{cause}"):
            await start_with(site, changes)


def test_a_key_that_cannot_be_used_is_named(site, tmp_path):
    cert, key = site.client
    with pytest.raises(EnforcerError, match=r"http_key_file: .* holds no PEM private key for"):
        TlsFiles("http_", None, cert, site.strangers.issue("other")[1]).server_context()
    openssl("pkey", "-in", key, "-aes128", "-passout", "pass:1234", "-out", tmp_path / "locked")
    with pytest.raises(EnforcerError, match="the key is encrypted"):
        TlsFiles("http_", None, cert, str(tmp_path / "locked")).server_context()
