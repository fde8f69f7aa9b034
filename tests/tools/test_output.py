"""Output that cannot be written: one plain line, and no part of a file left as if whole."""

import contextlib
import errno
import gc
import io
import os
import resource
import subprocess
import sys

import pytest

from enforcer.cli.exporting import _standard_output
from enforcer.cli.output import OutputError, checked_output
from enforcer.errors import EnforcerError
from enforcer.tools.exporting import write_xlsx
from loadtest.servers import CHILD_ENVIRONMENT, PYTHON

ROWS = [[f"account {number}", "plan", number] for number in range(400)]


@contextlib.contextmanager
def output_to(file):
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(sys, "stdout", file)
        patch.setattr(sys, "__stdout__", file)
        with checked_output():
            yield


def test_a_file_that_runs_out_of_room_is_cut_back_to_what_it_held(tmp_path):
    def little_room():
        resource.setrlimit(resource.RLIMIT_FSIZE, (2000, 2000))

    (path := tmp_path / "out").write_text("earlier\n")
    with path.open("a") as out:
        done = subprocess.run(
            [*PYTHON, "-B", "-m", "enforcer", "schema"],
            stdout=out,
            stderr=subprocess.PIPE,
            env=CHILD_ENVIRONMENT,
            preexec_fn=little_room,
        )
    said = b"enforcer: cannot write the output: File too large\n"
    assert (done.returncode, done.stderr, path.read_text()) == (1, said, "earlier\n")


def test_a_closed_pipe_or_no_output_at_all_is_a_plain_error():
    reading, writing = os.pipe()
    os.close(reading)
    with open(writing, "w") as pipe:
        for file, cause in [(pipe, "Broken pipe"), (None, "Bad file descriptor")]:
            with pytest.raises(OutputError, match=cause), output_to(file):
                print("short, so it fails only when flushed")


@pytest.mark.parametrize("anothers", ["", "another's line\n"])
def test_an_export_that_breaks_off_is_taken_back_unless_the_file_is_shared(tmp_path, anothers):
    def export(file):
        with output_to(file), _standard_output() as out:
            out.write(b"a row\n")
            out.flush()
            os.write(file.fileno(), anothers.encode())
            raise EnforcerError("lost the service")

    with (tmp_path / "out").open("w") as file, pytest.raises(EnforcerError, match="lost"):
        export(file)
    assert (tmp_path / "out").read_text() == (anothers and f"a row\n{anothers}")


def test_a_workbook_that_fails_leaves_nothing_to_fail_again(monkeypatch):
    class Full(io.BytesIO):
        def write(self, _):
            raise OSError(errno.ENOSPC, "No space left on device")

    def broken_off():
        yield from ROWS
        raise EnforcerError("lost the service")

    unraisable = []
    monkeypatch.setattr(sys, "unraisablehook", unraisable.append)
    with pytest.raises(OSError, match="No space"):
        write_xlsx(ROWS, Full())
    with pytest.raises(EnforcerError, match="lost the service"):
        write_xlsx(broken_off(), io.BytesIO())
    monkeypatch.setattr("openpyxl.worksheet._writer.create_temporary_file", lambda: "/dev/full")
    with pytest.raises(EnforcerError, match="cannot write a temporary file"):
        write_xlsx(ROWS, io.BytesIO())
    gc.collect()
    assert unraisable == []
