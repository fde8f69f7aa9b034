"""Runs one target under atheris, which must be the first to import the enforcer's modules."""

import hashlib
import importlib
import resource
import sys
import time
from collections.abc import Callable
from pathlib import Path

from loadtest.fuzzing.targets import Target

# For one input, which is a few kilobytes.
_MOST_CPU_SECONDS = 2
_MOST_GROWTH_KB = 32 * 1024
_MOST_INPUT_BYTES = 8192


def bounded(target: Target) -> Callable[[bytes], object]:
    def check(data: bytes) -> object:
        started, peak_kb = time.process_time(), _peak_kb()
        meaning = target.check(data)
        assert time.process_time() - started < _MOST_CPU_SECONDS, "it takes too long"
        assert _peak_kb() - peak_kb < _MOST_GROWTH_KB, "it takes too much memory"
        return meaning

    return check


def _peak_kb() -> int:
    return resource.getrusage(resource.RUSAGE_SELF).ru_maxrss


def fuzz(name: str, corpus: Path, seconds: int) -> None:
    """Ends the process."""
    atheris = importlib.import_module("atheris")
    with atheris.instrument_imports(include=["enforcer"], enable_loader_override=False):
        target = Target(name)
        seeds = target.seeds()
    for seed in seeds:
        target.check(seed)  # what is loaded on first use must not count against an input
        (corpus / hashlib.sha1(seed).hexdigest()).write_bytes(seed)
    flags = {
        "max_total_time": seconds,
        "max_len": max(_MOST_INPUT_BYTES, *map(len, seeds)),
        "timeout": 60,  # for an input that never returns
        "rss_limit_mb": 1024,
        "artifact_prefix": f"{corpus}/",  # so a replay meets what was found
    }
    check = bounded(target)

    def run(data: bytes) -> None:
        check(data)

    atheris.Setup([name, str(corpus), *(f"-{flag}={it}" for flag, it in flags.items())], run)
    atheris.Fuzz()


if __name__ == "__main__":
    fuzz(sys.argv[1], Path(sys.argv[2]), int(sys.argv[3]))
