"""`python -m loadtest.router`."""

import contextlib
import json
import math
import os
import statistics
import tempfile
from pathlib import Path
from typing import Annotated

import typer

from enforcer.demo.network import isolate, network_around
from enforcer.errors import EnforcerError
from loadtest.supervisor import run_supervised

# Each measure's words, and the most seconds that it may take.
_MEASURES = {
    "pack": ("From a pack's order until a lone SIM's TCP download is fast again", 1),
    "limiting": ("A limit for every SIM, sent together, is in the kernel after", 5),
    "replacing": ("Another limit for every SIM", 5),
    "round_cpu": ("CPU for a round of reports, with every SIM limited", 1),
    "lifting": ("Every limit is lifted after", 5),
    "pack_among_limited": ("A pack, while every other SIM is limited", math.inf),
}


def measure(
    sims: Annotated[
        int, typer.Option(min=10, max=60_000, help="Each has an IPv4 address and a /64.")
    ] = 10_000,
    turns: Annotated[int, typer.Option(min=1, help="The median counts.")] = 3,
    interval: Annotated[float, typer.Option(min=0.1, help="Seconds between rounds.")] = 3,
    check: Annotated[bool, typer.Option(help="Fail if a median is over its target.")] = True,
    out: Annotated[Path, typer.Option(help="For router.json.")] = Path("loadtest-results"),
) -> None:
    """Time `enforcer gateway`, in network namespaces of its own.

    The targets are for root. An ordinary user's nft takes only small transactions, and is slower.
    """
    out.mkdir(parents=True, exist_ok=True)
    router = isolate()
    from loadtest.router.site import Site  # only now, since an import may start a thread

    with contextlib.ExitStack() as stack:
        folder = Path(stack.enter_context(tempfile.TemporaryDirectory()))
        site = Site(stack, stack.enter_context(network_around(router)), folder, sims)
        site.start_gateway(stack, interval)
        packs = [site.pack_seconds() for _ in range(turns)]
        file_seconds = site.list_all_sims()
        runs = [{"pack": pack, **site.turn()} for pack in packs]
    medians = {key: statistics.median(run[key] for run in runs) for key in _MEASURES}
    setup = {"sims": sims, "cores": os.cpu_count()}
    report = {"setup": setup, "file": file_seconds, "medians": medians, "runs": runs}
    (out / "router.json").write_text(json.dumps(report, indent=2) + "\n")
    print(f"A file of {sims:,} SIMs is in the kernel after {file_seconds:.1f} s.")
    for key, (words, target) in _MEASURES.items():
        each = [run[key] for run in runs]
        aim = f"; target {target} s" if target < math.inf else ""
        print(f"{words}: {medians[key]:.2f} s ({min(each):.2f}–{max(each):.2f}){aim}")
    print(f"The kernel's limits were right at each step. See {out / 'router.json'}.")
    if check and (late := [key for key, (_, most) in _MEASURES.items() if medians[key] > most]):
        raise EnforcerError(f"over the target: {', '.join(late)}")


if __name__ == "__main__":
    run_supervised(measure)
