"""A secret, given as a setting or as a file of one line. No error ever shows it."""

from pathlib import Path

from enforcer.errors import EnforcerError
from enforcer.files.text import read_text


def read_secret(setting: str, value: str | None, file: str | None) -> str | None:
    """`file` is the value of the setting that has `_file` after its name."""
    if not file:
        return value or None
    if value:
        raise EnforcerError(f"{setting}: give it or {setting}_file, not both")
    try:
        # Editors and `echo` add line ends and spaces that are no part of the secret.
        secret = read_text(Path(file)).strip()
    except EnforcerError as error:
        raise EnforcerError(f"{setting}_file: {error}") from None
    if not secret:
        raise EnforcerError(f"{setting}_file: {file}: is empty")
    if not secret.isprintable():
        raise EnforcerError(f"{setting}_file: {file}: expected one line of printable text")
    return secret
