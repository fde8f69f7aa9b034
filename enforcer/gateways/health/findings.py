"""What can be found wrong with a gateway's traffic, and when it is a problem.

Some of it happens now and then on any network, and is a problem only as a gateway's rule.
"""

from collections import Counter
from collections.abc import Callable
from dataclasses import dataclass

# The counts against which findings are weighed.
REQUESTS = "requests"
RATED_BYTES = "rated_bytes"
PUSHES = "pushes"

_FEWEST_BYTES = 1024 * 1024
_FEWEST_SESSIONS = 3

Test = Callable[[int, Counter[str]], bool]  # takes the finding's count, and the gateway's counts


def _ever(count: int, _: Counter[str]) -> bool:
    return count > 0


def _most(of: str, fewest: int = 1) -> Test:
    return lambda count, counts: count >= fewest and 2 * count > counts[of]


def _while_nothing_is_rated(fewest: int) -> Test:
    return lambda count, counts: count >= fewest and counts[RATED_BYTES] == 0


@dataclass(frozen=True, slots=True)
class Finding:
    name: str
    title: str
    is_problem: Test = _ever


UNKNOWN_SUBSCRIBER = Finding(
    "unknown_subscriber", "most of its traffic is for SIMs that no account has", _most(REQUESTS)
)
OUT_OF_PLAN = Finding(
    "out_of_plan",
    "most of its bytes are out of plan, so they use no allowance",
    _most(RATED_BYTES, _FEWEST_BYTES),
)
IMPOSSIBLE_SIZE = Finding("impossible_size", "it reports more than a session can have used")
NOT_ENFORCED = Finding("not_enforced", "a limited or blocked session runs far over its limit")
COUNTERS_FELL = Finding("counters_fell", "a running session's counters fell")
NO_USAGE = Finding(
    "no_usage", "its sessions all end with no usage", _while_nothing_is_rated(_FEWEST_SESSIONS)
)
USAGE_NOT_COUNTED = Finding(
    "usage_not_counted", "the usage that it reports is not counted", _while_nothing_is_rated(1)
)
ADDRESS_AS_APN = Finding("address_as_apn", "its Called-Station-Id is an address, and no APN")
WRONG_CLOCK = Finding("wrong_clock", "most of its timestamps are ignored", _most(REQUESTS))
REFUSED = Finding("refused", "its input is refused")
UNREACHABLE = Finding("unreachable", "we cannot connect to it")
ANSWERED_EARLY = Finding("answered_early", "it was answered before its usage was stored")
PUSH_FAILED = Finding("push_failed", "a change of speed did not get through")
PUSH_NOT_FOUND = Finding(
    "push_not_found",
    "it does not know the sessions that most changes of speed name",
    _most(PUSHES, _FEWEST_SESSIONS),
)

FINDINGS = (
    UNKNOWN_SUBSCRIBER,
    OUT_OF_PLAN,
    IMPOSSIBLE_SIZE,
    NOT_ENFORCED,
    COUNTERS_FELL,
    NO_USAGE,
    USAGE_NOT_COUNTED,
    ADDRESS_AS_APN,
    WRONG_CLOCK,
    REFUSED,
    UNREACHABLE,
    ANSWERED_EARLY,
    PUSH_FAILED,
    PUSH_NOT_FOUND,
)
