"""Where the `enforcer` command starts, so that Ctrl-C is quiet while the rest is still loading."""

import gc
import signal
import sys

_INTERRUPTED = 130  # as typer has it, once a subcommand runs
_OBJECTS_BEFORE_COLLECTING = 100_000  # imports leave no garbage, and the usual 700 slows them


def main() -> None:
    # No exception during the imports, where a library could wrap it in another.
    handler = signal.getsignal(signal.SIGINT)
    if handler is signal.default_int_handler:
        signal.signal(signal.SIGINT, signal.SIG_DFL)
    gc.set_threshold(_OBJECTS_BEFORE_COLLECTING)
    from enforcer.cli import main as command_line

    try:
        signal.signal(signal.SIGINT, handler)
        command_line.main()
    except KeyboardInterrupt:
        sys.exit(_INTERRUPTED)


if __name__ == "__main__":
    main()
