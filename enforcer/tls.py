"""TLS contexts from PEM files, with errors that name the setting.

`prefix` is how the three settings begin: "mqtt_" for `mqtt_ca_file`, `mqtt_cert_file` and
`mqtt_key_file`.
"""

import ssl
from dataclasses import dataclass
from pathlib import Path
from typing import NoReturn

from enforcer.errors import EnforcerError


@dataclass(frozen=True, slots=True)
class TlsFiles:
    prefix: str
    ca_file: str | None = None  # whom to trust
    cert_file: str | None = None
    key_file: str | None = None  # not needed if cert_file holds the key too

    @property
    def given(self) -> list[str]:
        """The names of the settings that have a value."""
        names = ("ca_file", "cert_file", "key_file")
        return [self.prefix + name for name in names if getattr(self, name)]

    def client_context(self) -> ssl.SSLContext:
        """Checks the server's certificate and name, against the system's list without ca_file."""
        context = ssl.SSLContext(ssl.PROTOCOL_TLS_CLIENT)
        if not self.ca_file:
            context.load_default_certs()
        return self._load(context)

    def server_context(self) -> ssl.SSLContext:
        """With ca_file, every client must show a certificate that it signed."""
        if not self.cert_file:
            raise EnforcerError(f"{self.prefix}cert_file: missing; TLS needs a certificate")
        context = ssl.SSLContext(ssl.PROTOCOL_TLS_SERVER)
        if self.ca_file:
            context.verify_mode = ssl.CERT_REQUIRED
        return self._load(context)

    def _load(self, context: ssl.SSLContext) -> ssl.SSLContext:
        context.minimum_version = ssl.TLSVersion.TLSv1_2
        for setting in self.given:
            path = getattr(self, setting.removeprefix(self.prefix))
            try:
                Path(path).open("rb").close()
            except OSError as error:
                raise EnforcerError(f"{setting}: {path}: {error.strerror}") from None
        if self.ca_file:
            self._trust(context, "ca_file", self.ca_file)
        if self.cert_file:
            self._identify(context, self.cert_file)
        elif self.key_file:
            raise EnforcerError(f"{self.prefix}key_file: needs {self.prefix}cert_file too")
        return context

    def _trust(self, context: ssl.SSLContext, name: str, path: str) -> None:
        try:
            context.load_verify_locations(path)
        except ssl.SSLError:
            raise EnforcerError(f"{self.prefix}{name}: {path}: holds no PEM certificate") from None

    def _identify(self, context: ssl.SSLContext, cert_file: str) -> None:
        # OpenSSL gives one error for a bad certificate and a bad key, so the first is read alone.
        self._trust(ssl.SSLContext(ssl.PROTOCOL_TLS_CLIENT), "cert_file", cert_file)
        where = f"{self.prefix}key_file: {self.key_file or cert_file}"

        def refuse_to_prompt() -> NoReturn:
            raise EnforcerError(f"{where}: the key is encrypted; give it without a passphrase")

        try:
            context.load_cert_chain(cert_file, self.key_file, refuse_to_prompt)
        except ssl.SSLError:
            raise EnforcerError(f"{where}: holds no PEM private key for {cert_file}") from None
