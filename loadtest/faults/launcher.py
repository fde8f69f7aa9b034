"""`enforcer` on a system clock that a file moves. The arguments: that file, and any sabotages.

Without a sabotage it needs nothing else of ours, so by its path it can start another build too.
"""

import mmap
import sys
import time
from functools import partial

from enforcer.cli.main import main
from enforcer.service import worker
from enforcer.web import serving


def _main() -> None:
    with open(sys.argv[1], "rb") as file:
        offset = memoryview(mmap.mmap(file.fileno(), 0, access=mmap.ACCESS_READ)).cast("d")
    sabotages, real_time = sys.argv[2].split(), time.time
    del sys.argv[1:3]
    # A worker guards only the clock that it takes for the system's.
    time.time = worker._SYSTEM_CLOCK = lambda: real_time() + offset[0]
    serving.serve = partial(serving.serve, clock=time.time)
    if sabotages:
        from loadtest.faults.sabotage import break_safeguards

        break_safeguards(sabotages)
    main()


if __name__ == "__main__":
    _main()
