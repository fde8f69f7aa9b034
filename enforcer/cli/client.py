"""The running service, as the command line reaches it."""

import os
from typing import Any

import httpx

from enforcer.errors import EnforcerError


class ServiceClient:
    def __init__(self, url: str) -> None:
        token = os.environ.get("ENFORCER_API_TOKEN")
        headers = {b"Authorization": f"Bearer {token}".encode()} if token else {}
        try:
            base_url = url if "://" in url else f"http://{url}"
            self.http = httpx.Client(
                base_url=base_url, headers=headers, timeout=60, trust_env=False
            )
        except httpx.InvalidURL as error:
            raise EnforcerError(f"--url: {error}") from error
        self.address = self.http.base_url.netloc.decode()

    def request(self, method: str, path: str, content: bytes | None = None) -> Any:
        """The answer's JSON. Any answer but success is an EnforcerError with the cause."""
        try:
            answer = self.http.request(method, path, content=content)
        except httpx.HTTPError as error:
            raise EnforcerError(f"cannot reach the service at {self.address}: {error}") from error
        try:
            body = answer.json()
            if answer.is_success:
                return body
            raise EnforcerError(body["message"])
        except (ValueError, KeyError, TypeError):
            status = answer.status_code
            raise EnforcerError(f"{self.address} is no enforcer: it answered {status}") from None
