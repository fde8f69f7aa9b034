"""Standard output whose failure is one plain error, whoever is writing."""

import contextlib
import io
import os
import stat
import sys
from collections.abc import Iterator
from typing import Any

from enforcer.errors import EnforcerError


class OutputError(EnforcerError):
    """Not an OSError, because the libraries between us and `main` would catch that themselves."""


class _Output(io.RawIOBase):
    def __init__(self, descriptor: int) -> None:
        self._descriptor = descriptor
        self._written_bytes = 0
        self._size_before = self._file_size()
        self._is_given_up = False

    def writable(self) -> bool:
        return True

    def fileno(self) -> int:
        return self._descriptor

    def isatty(self) -> bool:
        return os.isatty(self._descriptor)

    def write(self, data: Any) -> int:
        if self._is_given_up:  # or each later flush would fail again
            return len(data)
        try:
            count = os.write(self._descriptor, data)
        except OSError as error:
            self.take_back()
            raise OutputError(f"cannot write the output: {error.strerror}") from None
        self._written_bytes += count
        return count

    def take_back(self) -> None:
        """Cuts a file back to what it was, unless another has written to it too."""
        self._is_given_up, before = True, self._size_before
        if before is not None and self._file_size() == before + self._written_bytes:
            with contextlib.suppress(OSError):
                os.ftruncate(self._descriptor, before)
                os.lseek(self._descriptor, before, os.SEEK_SET)

    def _file_size(self) -> int | None:
        with contextlib.suppress(OSError):
            if stat.S_ISREG((status := os.fstat(self._descriptor)).st_mode):
                return status.st_size
        return None


@contextlib.contextmanager
def checked_output() -> Iterator[None]:
    """Flushes at the end, since a failure while Python exits is a traceback."""
    old = sys.stdout
    if old is sys.__stdout__:  # else it is being captured
        sys.stdout = io.TextIOWrapper(
            io.BufferedWriter(_Output(old.fileno() if old else -1)),
            encoding=old.encoding if old else None,
            errors="replace",  # the locale may have no ł
            line_buffering=isinstance(old, io.TextIOWrapper)
            and (old.line_buffering or old.write_through),
        )
    try:
        yield
    finally:
        sys.stdout.flush()


def take_back_output() -> None:
    """So that a part is not taken for the whole. Only a file can be cut back."""
    if isinstance(raw := getattr(sys.stdout.buffer, "raw", None), _Output):
        raw.take_back()
