"""The command line in a process of its own."""

from support.fork_server import run_module


def enforcer(*arguments, stdin=b""):
    """Gives the exit status, standard output and standard error."""
    done = run_module("enforcer", *arguments, input=stdin)
    return done.returncode, done.stdout.decode(), done.stderr.decode()
