"""`enforcer demo`."""

from typing import Annotated

import typer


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
) -> None:
    """Watch simulated SIMs run out of data, on embedded servers."""
    import uvloop

    from enforcer.demo.playing import play

    uvloop.run(play(pace, stay, port))
