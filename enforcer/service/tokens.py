"""The API's tokens: each has a name, which the history and the log show, and a role."""

import hashlib
import hmac
import logging
import re
import unicodedata
from collections.abc import Callable, Iterable
from typing import Literal

from msgspec import Struct

from enforcer.errors import EnforcerError
from enforcer.files.secrets import read_secret

Role = Literal["read", "care", "admin"]

# Short, because every account keeps the name of the token that opened it.
_NAME = re.compile(r"[\w.@-]+( [\w.@-]+)*")
_LONGEST_NAME = 64
_log = logging.getLogger(__name__)


class TokenSettings(Struct, kw_only=True):
    name: str
    role: Role
    token: str | None = None
    token_file: str | None = None

    def __repr__(self) -> str:
        return f"TokenSettings(name={self.name!r})"  # the rest holds a secret

    def __rich_repr__(self) -> list[tuple[str, str]]:
        return [("name", self.name)]


class Caller(Struct, frozen=True):
    name: str
    role: Role


LOCAL = Caller("local", "admin")  # anyone, while there is no token


def read_tokens(entries: list[TokenSettings]) -> None:
    """Afterwards each has its secret in `token`, even if it was given as a file."""
    for at, entry in enumerate(entries, 1):
        entry.name = unicodedata.normalize("NFC", entry.name)  # an accent may be saved apart
        if not _NAME.fullmatch(entry.name) or len(entry.name) > _LONGEST_NAME:
            expected = f"up to {_LONGEST_NAME} letters, digits, single spaces and . _ @ -"
            raise EnforcerError(f"tokens[{at}].name: expected {expected}")
        setting = f"tokens.{entry.name}.token"
        token = entry.token = read_secret(setting, entry.token, entry.token_file)
        if not token:
            raise EnforcerError(f"{setting}: missing or empty; give it or token_file")
        if not token.isprintable() or token != token.strip():
            raise EnforcerError(f"{setting}: expected one line, with no space at either end")


def require_distinct(entries: list[TokenSettings]) -> None:
    """Names and tokens must all differ, or the history could not tell who did what."""
    for at, entry in enumerate(entries):
        for earlier in entries[:at]:
            hint = "; api_token is the one named api" if earlier.name == "api" else ""
            if entry.name.casefold() == earlier.name.casefold():
                raise EnforcerError(f"tokens: two are named {entry.name}{hint}")
            if entry.token == earlier.token:
                raise EnforcerError(
                    f"tokens: {earlier.name} and {entry.name} have the same token{hint}"
                )


class Tokens:
    """Those in force at a worker."""

    def __init__(self, entries: Iterable[TokenSettings]) -> None:
        self._callers = _by_digest(entries)
        self.read_again: Callable[[], list[TokenSettings]] | None = None

    def __bool__(self) -> bool:
        return bool(self._callers)

    def names(self) -> list[str]:
        return [caller.name for caller in self._callers.values()]

    def caller_with(self, token: bytes) -> Caller | None:
        """Digests are compared, and all of them, so that the time tells nothing of any token."""
        given, found = _digest(token), None
        for digest, caller in self._callers.items():
            if hmac.compare_digest(given, digest):
                found = caller
        return found

    def reload(self) -> None:
        """After an EnforcerError the old ones stay."""
        if self.read_again is None:
            return
        try:
            callers = _by_digest(self.read_again())
            if self._callers and not callers:
                raise EnforcerError("none is left, which would let anyone in; that takes a restart")
        except EnforcerError as error:
            message = f"the tokens stay as they were: {'; '.join(str(error).splitlines())}"
            _log.error("%s", message)
            raise EnforcerError(message) from None
        if callers != self._callers:
            self._callers = callers
            listed = ", ".join(f"{each.name} ({each.role})" for each in callers.values())
            _log.info("the tokens have changed, and are now %s", listed)


def _by_digest(entries: Iterable[TokenSettings]) -> dict[bytes, Caller]:
    return {_digest(it.token.encode()): Caller(it.name, it.role) for it in entries if it.token}


def _digest(token: bytes) -> bytes:
    return hashlib.sha256(token).digest()
