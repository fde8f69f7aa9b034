"""Compiles the hot path with mypyc. If that cannot be done, the same source runs uncompiled.

ENFORCER_COMPILE=0 skips the compiling, and ENFORCER_COMPILE=1 makes a failure fatal.
"""

import os
import shlex
import subprocess
import sys
import sysconfig
from pathlib import Path

from setuptools import Extension, find_packages, setup
from setuptools.command.build_ext import build_ext

HOT_PATH = {
    "catalog": "conditions days model network parts speed terms",
    "rating": (
        "alerts buckets charging decisions edges events goodwill holdings limits lots outlook "
        "packs periods permits roaming rollover shares speeds state streams thresholds usage "
        "windows"
    ),
    "wire": "messages reports values",
    "store": (
        "account_records cache commit day_records effects hints keys message_pack outbox packing "
        "queries records sim_records stored_account stream_records tariff_records"
    ),
    "pipeline": "batch fast_path fetching full_rules jobs tally",
    "gateways/mqtt": "decoding",
    "gateways": "stations",
    "gateways/health": "tally",
    "gateways/sessions": "model",
    "gateways/radius": (
        "batches counters dialect lifecycle listener nas packets reporting requests sessions starts"
    ),
    "gateways/diameter": "sessions",
}
CHOICE = os.environ.get("ENFORCER_COMPILE", "")


def can_compile() -> bool:
    """Asked first, because mypyc would work for half a minute before it found out."""
    compiler = shlex.split(os.environ.get("CC") or sysconfig.get_config_var("CC") or "cc")
    probe = [*compiler, "-fsyntax-only", f"-I{sysconfig.get_path('include')}", "-x", "c", "-"]
    try:
        subprocess.run(probe, input=b"#include <Python.h>", capture_output=True, check=True)
    except (OSError, subprocess.CalledProcessError):
        print("enforcer: no C compiler or Python headers; it stays uncompiled", file=sys.stderr)
        return False
    return True


def extensions() -> list[Extension]:
    # An editable install must run the files that are being edited.
    if CHOICE == "0" or (CHOICE != "1" and ("editable_wheel" in sys.argv or not can_compile())):
        return []
    from mypyc.build import mypycify

    paths = [f"enforcer/{at}/{name}.py" for at, names in HOT_PATH.items() for name in names.split()]
    # The libraries that the other modules use are not there at build time.
    flags = ["--config-file=", "--ignore-missing-imports", "--follow-imports=silent"]
    # The default level, 3, takes half as long again to compile.
    options = {"group_name": "enforcer.hot_path", "opt_level": "2", "debug_level": "0"}
    modules = mypycify([*flags, *paths], **options)
    for module in modules:
        # These let small functions be inlined, and make calls into Python direct.
        module.extra_compile_args += ["-fvisibility=hidden", "-fno-plt"]
    return modules


class BuildIfPossible(build_ext):
    def run(self) -> None:
        try:
            super().run()
        except Exception as error:
            if CHOICE == "1":
                raise
            # The compiled modules work only together.
            for output in self.get_outputs():
                Path(output).unlink(missing_ok=True)
            self.extensions = []
            print(f"enforcer: the hot path stays uncompiled: {error}", file=sys.stderr)


setup(
    packages=[*find_packages(include=["enforcer*", "loadtest*"]), "enforcer.config"],
    package_dir={"enforcer.config": "config"},
    package_data={
        "": ["*.lua", "py.typed", "*.html", "*.css", "*.js", "*.svg", "*.toml"],
        "enforcer.config": ["**/*.toml", "*.json"],
    },
    include_package_data=False,
    ext_modules=extensions(),
    cmdclass={"build_ext": BuildIfPossible},
)
