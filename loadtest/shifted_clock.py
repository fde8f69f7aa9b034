"""`enforcer` with its clock moved by the first argument's seconds, to reach a period's end."""

import sys
import time
from functools import partial

from enforcer.cli.main import main
from enforcer.web import serving

if __name__ == "__main__":
    offset = float(sys.argv.pop(1))
    serving.serve = partial(serving.serve, clock=lambda: time.time() + offset)
    main()
