"""A service with a token of each role, for a whole module of tests."""

import contextlib

from support.module_service import running_service

# The last byte of ą is a space in Latin-1, as which headers are read.
TOKENS = {"read": "secret-to-read", "care": "secret-z-opieką", "admin": "secret-of-the-admin"}


def settings_text(folder):
    return f"""
log_format = "json"
api_token = "{TOKENS["admin"]}"

[[tokens]]
name = "read-desk"
role = "read"
token = "{TOKENS["read"]}"

[[tokens]]
name = "care-desk"
role = "care"
token_file = "{folder / "care"}"
"""


@contextlib.contextmanager
def running_desk(folder, flags=(), clock_offset=0):
    settings = folder / "settings.toml"
    settings.write_text(settings_text(folder))
    (folder / "care").write_text(TOKENS["care"] + "\n", encoding="utf-8")
    with running_service(
        folder, ["--config", settings, *flags], clock_offset=clock_offset
    ) as service:
        service.http.headers["Authorization"] = f"Bearer {TOKENS['admin']}"
        service.settings = settings
        yield service
