"""An account with its periods, SIMs and streams: plain data, all in whole numbers."""

from typing import Final

from mypy_extensions import mypyc_attr

from enforcer.catalog.days import TIMELESS, Moment
from enforcer.catalog.network import HOME, INTERNET, LTE
from enforcer.catalog.speed import FULL, Speed
from enforcer.catalog.terms import Destination, Terms
from enforcer.catalog.units import FULL_SPEED
from enforcer.rating.events import Decision

NEVER: Final = 2**53  # as a time

Counts = dict[str, dict[int, int]]  # by bucket's name or limit's key, then by window's first day


@mypyc_attr(acyclic=True, free_list_len=1)
class Permit:
    """The engine's verdict on a stream's next bytes, kept for reuse. `permits` has the rules."""

    def __init__(self, destination: Destination, edition_seconds: int) -> None:
        self.destination = destination
        self.edition_seconds = edition_seconds  # it holds under this edition alone
        self.first_day = 0
        self.end_day = 0  # the first day on which it no longer holds
        self.from_ms = 0  # on a timed offer, the edges between which it holds
        self.until_ms = 0
        self.rat_mask = 0  # the radios to which the stream may move
        self.moves_sim = False  # whether the stream's radio and zone are the SIM's too
        self.limit_bytes = 0  # zero is no limit
        self.charged_bytes = 0  # under it, and not yet added to the account

    def has_lapsed(self, today: int, now_ms: int) -> bool:
        return self.end_day <= today or 0 < self.until_ms <= now_ms


@mypyc_attr(acyclic=True, free_list_len=1)
class Stream:
    def __init__(self, session: str, service: str) -> None:
        self.session = session
        self.service = service
        self.up_mark = 0
        self.down_mark = 0
        # The counters of a first report that only set the marks, its session being older.
        self.up_waived = 0
        self.down_waived = 0
        self.latest_ms = 0
        self.restarted_ms = 0
        self.heard_ms = 0  # its last report's stamp or arrival, whichever is later
        # The span of the stamps that were ahead of the clock when their reports came.
        self.ahead_from_ms = 0
        self.ahead_to_ms = 0
        # Among them, the latest that gave a radio, a zone and an APN.
        self.rat_ahead_ms = 0
        self.zone_ahead_ms = 0
        self.apn_ahead_ms = 0
        self.closed = False
        self.rat: int = LTE
        self.zone: str = HOME
        self.apn: str = INTERNET
        # The stamps of the reports that gave those three. A default has none, which is zero.
        self.rat_ms = 0
        self.zone_ms = 0
        self.apn_ms = 0
        # The unused parts of started units, and the day and zone in which they hold.
        self.up_spare_bytes = 0
        self.down_spare_bytes = 0
        self.spare_day = 0
        self.spare_zone: str = HOME
        self.permit: Permit | None = None


@mypyc_attr(acyclic=True)
class OwnLimits:
    """A SIM's part in the limits that are `per_sim`, by their keys."""

    def __init__(self) -> None:
        self.counts: Counts | None = None
        self.lasting_sizes: dict[str, int] = {}
        self.period_sizes: dict[str, int] = {}


@mypyc_attr(acyclic=True)
class Override:
    """A speed that a SIM has whatever its quota."""

    def __init__(self, speed: Speed, end_ms: int) -> None:
        self.speed = speed
        self.end_ms = end_ms


@mypyc_attr(acyclic=True, free_list_len=1)
class Sim:
    def __init__(self, number: str, streams: list[Stream]) -> None:
        self.number = number
        self.streams = streams
        self.place = 0  # among its account's SIMs, in the order added
        self.joined_ms = 0
        self.suspended = False
        self.rat: int = LTE
        self.zone: str = HOME
        self.rat_ms = 0  # as on a stream
        self.zone_ms = 0
        self.latest_ms = 0
        self.forgotten_ms = 0  # the latest stamp of any forgotten stream
        self.forgotten_open_ms = 0  # the same, among those that were still open
        # Its charged bytes, which `shares` counts.
        self.period_bytes = 0
        self.day = 0  # the latest that has any
        self.day_bytes = 0
        self.earlier_days: dict[int, int] | None = None
        self.filed_days = b""  # more of those, as the store has packed them
        self.decision: Decision | None = None
        self.own_limits: OwnLimits | None = None
        self.override: Override | None = None
        self.notified_speeds: tuple[Speed, ...] = ()
        self.notified_roaming_percent = 0
        self.moves = 0  # rises whenever the number leaves an account, so copies can be ordered
        self.ported_to = ""  # where the SIM that had this number went, with its live sessions
        self.command_ids = b""  # dated; they stay with the number
        self.aliases: tuple[str, ...] = ()
        # The sessions that a protocol adapter commits with the usage. The rules never read them.
        self.attachments: tuple[tuple[str, bytes], ...] = ()
        self.ended_attachments: tuple[tuple[str, bytes], ...] = ()

    def speed(self) -> Speed:
        return FULL if self.decision is None else self.decision.speed

    def speed_bps(self) -> int:
        """Of the download."""
        return FULL_SPEED if self.decision is None else self.decision.speed_bps


@mypyc_attr(acyclic=True, free_list_len=1)
class Period:
    def __init__(self, terms: Terms, number: int, first_day: int, end_day: int) -> None:
        self.terms = terms
        self.number = number
        self.first_day = first_day
        self.end_day = end_day  # the first day of the next period
        # Proration: the present size counts from this day, and the days before it add up to this.
        self.sized_day = first_day
        self.earlier_byte_days = 0
        self.used_bytes: dict[str, int] | None = None  # of windows and lots too: their `drawn`
        self.bought_bytes: dict[str, int] | None = None
        self.purchases: dict[str, int] | None = None  # of automatic packs
        self.unpaid_bytes: dict[str, int] | None = None  # of `bought_bytes`; `packs` says why
        self.brought: dict[str, int] | None = None  # by an account that moved in; see `balances`
        self.places = 0  # the highest number so far, in a pool that grows
        self.fee_paid = 0
        self.roaming_bytes = 0
        self.free_bytes = 0
        self.throttled_bytes = 0
        self.out_of_plan_bytes = 0
        self.surcharged_bytes = 0
        # The part of those that an earlier offer has priced, and what it came to.
        self.earlier_surcharged_bytes = 0
        self.earlier_surcharge = 0
        self.removed_sims_bytes = 0  # the shares of the SIMs that have left
        self.command_ids = b""  # fixed-size digests, end to end

    def purchases_of(self, name: str) -> int:
        return 0 if self.purchases is None else self.purchases.get(name, 0)


@mypyc_attr(acyclic=True)
class Lot:
    def __init__(self, start_ms: int, end_ms: int, size_bytes: int) -> None:
        self.start_ms = start_ms
        self.end_ms = end_ms
        self.size_bytes = size_bytes
        self.used_bytes = 0
        self.purchases = 0

    def is_alive(self, time_ms: int) -> bool:
        return self.start_ms <= time_ms < self.end_ms

    def room_bytes(self) -> int:
        return max(0, self.size_bytes - self.used_bytes)


class Order:
    """A change of an option that waits for its day."""

    def __init__(self, option: str, enabled: bool, due_day: int) -> None:
        self.option = option
        self.enabled = enabled
        self.due_day = due_day


@mypyc_attr(acyclic=True, free_list_len=1)
class Account:
    def __init__(self, account_id: str, period: Period, sims: list[Sim]) -> None:
        self.id = account_id
        self.period = period
        self.sims = sims  # in the order added
        self.other_sims = 0  # how many are not in `sims`: a report seldom needs any but its own
        self.reserved_bytes: dict[str, int] | None = None  # by a pool's permits
        self.previous: Period | None = None
        self.has_main_sim = True
        self.is_main_suspended = False
        self.opened_ms = 0
        self.opened_by = ""  # the actor, for the history. The rules never read it.
        self.activated_day = 0
        self.cycle_day = 1
        self.contract_months = 0
        self.discount = 0
        self.contract_used_bytes: dict[str, int] | None = None
        self.inherited_ids = b""  # dated, from closed accounts of this name
        self.orders: tuple[Order, ...] = ()
        self.expired_options: tuple[str, ...] = ()  # by age alone, so a later activation undoes it
        self.lots: dict[str, list[Lot]] | None = None  # by bucket
        self.counts: Counts | None = None  # of daily and weekly buckets, and of the pool's limits
        self.alerts_raised = 0  # it keeps their ids apart
        self.due_day = period.end_day  # when a period, an order or an expiry next falls due
        self.edge: Moment = TIMELESS  # on a timed offer, the last one, at which it is judged
        self.next_edge_ms = 0  # on any offer, the end of an override is one too
        self.needs_timer = False  # whether a speed may change, or a mark be raised, at either
        self.has_fickle_until = False  # whether any byte may move some SIM's `until`

    def find(self, name: str) -> Sim | None:
        """The member with this number or alias."""
        for sim in self.sims:
            if sim.number == name or (sim.aliases and name in sim.aliases):
                return sim
        return None

    def size(self) -> int:
        return len(self.sims) + self.other_sims

    def reserved_of(self, key: str) -> int:
        return 0 if self.reserved_bytes is None else self.reserved_bytes.get(key, 0)

    def arm_notices(self) -> None:
        for sim in self.sims:
            sim.notified_speeds = ()

    def is_main(self, sim: Sim) -> bool:
        return self.has_main_sim and sim.place == 0

    def shares(self, sim: Sim) -> bool:
        if sim.suspended or self.is_main_suspended or not self.has_main_sim:
            return False
        return sim.place <= self.period.terms.additional_sims
