"""The command line in a process of its own."""

import os
import subprocess
import sys


def enforcer(*arguments, stdin=b""):
    """Gives the exit status, standard output and standard error."""
    environment = {k: v for k, v in os.environ.items() if not k.startswith("ENFORCER_")}
    command = [sys.executable, "-m", "enforcer", *map(str, arguments)]
    done = subprocess.run(command, input=stdin, capture_output=True, env=environment, timeout=120)
    return done.returncode, done.stdout.decode(), done.stderr.decode()
