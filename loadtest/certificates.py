"""Certificates for TLS between our own processes."""

import subprocess
from pathlib import Path

from loadtest.servers import find_program


def openssl(*arguments: object) -> None:
    subprocess.run([find_program("openssl"), *map(str, arguments)], check=True, capture_output=True)


class Authority:
    """Issues certificates. Each comes as the paths of its certificate and its key."""

    def __init__(self, folder: Path) -> None:
        folder.mkdir()
        self._folder = folder
        self.cert, self._key = self._make(f"{folder.name}-ca", "-addext", "keyUsage=keyCertSign")

    def issue(self, name: str, address: str = "127.0.0.1") -> tuple[str, str]:
        signed = ["-CA", self.cert, "-CAkey", self._key, "-addext", "basicConstraints=CA:FALSE"]
        return self._make(name, *signed, "-addext", f"subjectAltName=IP:{address}")

    def _make(self, name: str, *options: str) -> tuple[str, str]:
        cert, key = str(self._folder / f"{name}.crt"), str(self._folder / f"{name}.key")
        new_key = ["-newkey", "ec", "-pkeyopt", "ec_paramgen_curve:P-256", "-nodes", "-keyout", key]
        openssl("req", "-x509", *new_key, "-out", cert, "-subj", f"/CN={name}", *options)
        return cert, key
