"""`enforcer demo`."""

from pathlib import Path
from typing import Annotated

import typer

from enforcer.cli.options import flag
from enforcer.errors import EnforcerError


def demo(
    stay: Annotated[
        bool, typer.Option("--stay", help="Keep the service and its console up until Ctrl-C.")
    ] = False,
    pace: Annotated[
        float, typer.Option(min=0, max=60, metavar="SECONDS", help="The time between reports.")
    ] = 0.5,
    port: Annotated[
        int,
        typer.Option(
            "--port", min=0, max=65535, metavar="PORT", help="For the console; 0 takes a free one."
        ),
    ] = 0,
    packets: Annotated[
        bool,
        typer.Option("--packets", help="Slow real downloads, in network namespaces of its own."),
    ] = False,
    plot: Annotated[
        Path | None, flag("FILE", "With --packets: draw the speeds. It needs matplotlib.")
    ] = None,
) -> None:
    """Watch simulated SIMs run out of data, on embedded servers."""
    if packets:
        if stay or port:
            raise EnforcerError("--packets has no console, so --stay and --port do not go with it")
        from enforcer.demo.network import isolate

        router = isolate()  # first, since an import may start a thread
        from enforcer.demo.packets import show

        return show(router, plot)
    if plot:
        raise EnforcerError("--plot needs --packets")
    import uvloop

    from enforcer.demo.playing import play

    uvloop.run(play(pace, stay, port))
