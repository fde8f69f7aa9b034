"""Which build of a server is embedded."""

import pytest

from enforcer.service.server_programs import nats_program, valkey_program


@pytest.mark.parametrize(
    ("find", "name", "says", "is_taken"),
    [
        (valkey_program, "valkey-server", "echo Valkey server v=9.1.0 sha=0:0 bits=64", True),
        (valkey_program, "valkey-server", "echo Valkey server v=10.0.1 sha=0:0 bits=64", True),
        (valkey_program, "valkey-server", "echo Valkey server v=8.1.3 sha=0:0 bits=64", False),
        (valkey_program, "valkey-server", "exit 1", False),
        (nats_program, "nats-server", "echo nats-server: v2.15.0", True),
        (nats_program, "nats-server", "echo nats-server: v2.9.10", False),
    ],
)
def test_an_installed_server_comes_first_unless_it_may_not_open_the_data(
    tmp_path, monkeypatch, find, name, says, is_taken
):
    installed = tmp_path / name
    installed.write_text(f"#!/bin/sh\n{says}\n")
    installed.chmod(0o755)
    monkeypatch.setenv("PATH", str(tmp_path))
    assert (find() == str(installed)) == is_taken
