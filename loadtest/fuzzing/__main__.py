"""`python -m loadtest.fuzzing --seconds 600`: each target in turn, in a process of its own."""

import argparse
import hashlib
import importlib.util
import os
import re
import resource
import subprocess
import sys
from pathlib import Path

from enforcer.service.build import build_kind
from loadtest.fuzzing import child
from loadtest.fuzzing.targets import NAMES, Target

_PROGRESS = re.compile(r"#(\d+)\s+\w+\s+cov: (\d+)")


def _fuzz(name: str, folder: Path, seconds: int) -> bool:
    log, before = folder / f"{name}.log", resource.getrusage(resource.RUSAGE_CHILDREN)
    command = [sys.executable, "-m", child.__name__, name, str(folder / name), str(seconds)]
    settings = os.environ | {"RUST_BACKTRACE": "0"}  # mqtt5 panics on many inputs
    with log.open("w") as output:
        status = subprocess.run(command, stdout=output, stderr=output, env=settings).returncode
    after, text = resource.getrusage(resource.RUSAGE_CHILDREN), log.read_text(errors="replace")
    cpu_seconds = after.ru_utime + after.ru_stime - before.ru_utime - before.ru_stime
    runs, edges = [(0, 0), *_PROGRESS.findall(text)][-1]
    outcome = f"FAILED; see {log}" if status else "nothing found"
    print(f"{name}: {runs} inputs in {cpu_seconds:.0f} CPU s, {edges} edges, {outcome}", flush=True)
    return status == 0


def _replay(name: str, corpus: Path) -> bool:
    """Builds that read every input alike print the same digest."""
    target, digest, paths, failures = Target(name), hashlib.sha256(), sorted(corpus.iterdir()), 0
    check = child.bounded(target)
    for seed in target.seeds():
        target.check(seed)
    for path in paths:
        try:
            digest.update(ascii(check(path.read_bytes())).encode())
        except Exception as error:
            failures += 1
            print(f"{path}: {error!r}")
    outcome = f"{len(paths)} inputs, {failures} failed, digest {digest.hexdigest()[:16]}"
    print(f"{name}, {build_kind()}: {outcome}")
    return bool(paths) and not failures


def main() -> int:
    parser = argparse.ArgumentParser(prog="python -m loadtest.fuzzing", description=__doc__)
    parser.add_argument("targets", nargs="*", help=f"of {', '.join(NAMES)}; all if none is named")
    parser.add_argument("--seconds", type=int, default=60, help="for each target")
    parser.add_argument("--corpus", type=Path, default=Path("build/fuzzing"), help="kept for later")
    parser.add_argument("--replay", action="store_true", help="check the corpus, on either build")
    options = parser.parse_args()
    if unknown := set(options.targets) - set(NAMES):
        parser.error(f"no target is called {min(unknown)!r}")
    if options.seconds < 1:
        parser.error("--seconds: expected 1 or more")
    if not options.replay and build_kind() == "compiled":
        parser.error("atheris cannot see into the compiled build; fuzz the source, then --replay")
    if not options.replay and importlib.util.find_spec("atheris") is None:
        parser.error("atheris is missing; install the `fuzz` extra, as `make fuzz` does")
    passed = True
    for name in options.targets or NAMES:
        corpus = options.corpus / name
        corpus.mkdir(parents=True, exist_ok=True)
        if options.replay:
            passed &= _replay(name, corpus)
        else:
            passed &= _fuzz(name, options.corpus, options.seconds)
    return 0 if passed else 1


if __name__ == "__main__":
    sys.exit(main())
