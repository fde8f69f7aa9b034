"""Another commit of this repository, compiled once and kept under `build/`."""

import shutil
import subprocess
import sys
import tempfile
from dataclasses import dataclass
from pathlib import Path
from typing import Annotated

import typer

from enforcer.errors import EnforcerError
from loadtest.servers import CHILD_ENVIRONMENT

Against = Annotated[
    str | None, typer.Option(metavar="COMMIT", help="Also run this commit's worker, in turns.")
]

# We run its worker on its own clock, and check it with its own engine.
_NEEDED = ("setup.py", "loadtest/oracle.py", "loadtest/shifted_clock.py")


@dataclass(frozen=True)
class Build:
    name: str
    folder: Path

    @property
    def catalog(self) -> Path:
        """Populations come from this one, since it may lack what ours has gained."""
        return self.folder / "enforcer/config"


def build_of(commit: str, checkout: Path | None = None) -> Build:
    checkout = checkout or _find_checkout()
    full = _git(checkout, "rev-parse", "--verify", "--end-of-options", f"{commit}^{{commit}}")
    if not full:
        raise EnforcerError(f"--against: {checkout} has no commit {commit!r}")
    # Compiled modules load only in the version of Python that they were made for.
    build = Build(full[:7], checkout / "build/against" / f"{full}-{sys.implementation.cache_tag}")
    if not build.folder.is_dir():
        for path in _NEEDED:
            if not _git(checkout, "ls-tree", full, path):
                raise EnforcerError(f"--against: {build.name} has no {path}, so it cannot be run")
        print(f"compiling {build.name} into {build.folder}", file=sys.stderr, flush=True)
        _compile(checkout, full, build)
    return build


def _find_checkout() -> Path:
    for place in (Path(__file__).parent, Path.cwd()):
        if top := _git(place, "rev-parse", "--show-toplevel"):
            return Path(top)
    raise EnforcerError("--against: it needs git, and a git checkout of the enforcer to run in")


def _git(place: Path, *arguments: str) -> str:
    """Empty if it fails."""
    if not shutil.which("git"):
        return ""
    done = subprocess.run(["git", "-C", place, *arguments], capture_output=True, text=True)
    return "" if done.returncode else done.stdout.strip()


def _compile(checkout: Path, commit: str, build: Build) -> None:
    environment = {**CHILD_ENVIRONMENT, "ENFORCER_COMPILE": "1"}
    del environment["PYTHONPATH"]
    build.folder.parent.mkdir(parents=True, exist_ok=True)
    log = build.folder.parent / f"{build.name}.log"
    with tempfile.TemporaryDirectory() as name, log.open("wb") as output:
        archive, source, target = (Path(name, each) for each in ("source.tar", "source", "target"))
        source.mkdir()
        pip = [sys.executable, "-m", "pip", "install", "--disable-pip-version-check", "--no-index"]
        for command in (
            ["git", "-C", str(checkout), "archive", "--output", str(archive), commit],
            ["tar", "-xf", str(archive)],
            [*pip, "--no-deps", "--no-build-isolation", "--target", str(target), "."],
        ):
            if subprocess.call(command, cwd=source, env=environment, stdout=output, stderr=output):
                raise EnforcerError(f"--against: {build.name} did not build; see {log}")
        # The move may be a copy, and half of one must not pass for a build.
        partial = build.folder.with_suffix(".partial")
        shutil.rmtree(partial, ignore_errors=True)
        shutil.move(target, partial)
        partial.rename(build.folder)
    log.unlink()
