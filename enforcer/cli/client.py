"""The running service, as the command line reaches it."""

import os
from typing import Any

import httpx

from enforcer.errors import EnforcerError
from enforcer.files.secrets import read_secret
from enforcer.tls import TlsFiles

_BEFORE_SENDING = (httpx.ConnectError, httpx.ConnectTimeout, httpx.UnsupportedProtocol)


class Refused(EnforcerError):
    """The service itself answered with an error."""

    def __init__(self, message: str, answer: dict[str, Any]) -> None:
        super().__init__(message)
        self.answer = answer


class Unreached(EnforcerError):
    """Nothing was sent."""


class ServiceClient:
    def __init__(self, url: str) -> None:
        variable = os.environ.get
        token = read_secret(
            "api_token", variable("ENFORCER_API_TOKEN"), variable("ENFORCER_API_TOKEN_FILE")
        )
        if token and not (token.isprintable() and token == token.strip()):
            # The HTTP library's own complaint would show the token.
            raise EnforcerError("api_token: expected one line, with no space at either end")
        self._token_source = token and (variable("ENFORCER_API_TOKEN_FILE") or "ENFORCER_API_TOKEN")
        paths = [variable(f"ENFORCER_URL_{kind}_FILE") for kind in ("CA", "CERT", "KEY")]
        tls = TlsFiles("url_", *paths).client_context()
        headers = {b"Authorization": f"Bearer {token}".encode()} if token else {}
        try:
            base_url = url if "://" in url else f"http://{url}"
            self.http = httpx.Client(
                base_url=base_url, headers=headers, timeout=60, trust_env=False, verify=tls
            )
        except httpx.InvalidURL as error:
            raise EnforcerError(f"--url: {error}") from error
        self.address = self.http.base_url.netloc.decode()

    def wait_however_long(self) -> None:
        """For a request whose time grows with the number of accounts."""
        self.http.timeout = httpx.Timeout(60, read=None)

    def request(self, method: str, path: str, content: bytes | None = None) -> Any:
        """The answer's JSON. Any answer but success is an EnforcerError with the cause."""
        try:
            answer = self.http.request(method, path, content=content)
        except httpx.InvalidURL as error:
            raise Unreached(f"cannot ask for that: {error}") from error
        except httpx.HTTPError as error:
            kind = Unreached if isinstance(error, _BEFORE_SENDING) else EnforcerError
            raise kind(f"cannot reach the service at {self.address}: {error}") from error
        return self.read(answer)

    def read(self, answer: httpx.Response) -> Any:
        try:
            body = answer.json()
            if answer.is_success:
                return body
            message = body["message"]
            if answer.status_code == httpx.codes.UNAUTHORIZED:
                message = self._token_trouble()
            raise Refused(message, body)
        except (ValueError, KeyError, TypeError):
            status = answer.status_code
            raise EnforcerError(f"{self.address} is no enforcer: it answered {status}") from None

    def _token_trouble(self) -> str:
        if self._token_source:
            return f"the token in {self._token_source} is wrong, or has been withdrawn"
        return "the service needs an API token: set ENFORCER_API_TOKEN or ENFORCER_API_TOKEN_FILE"
