"""Permits: the full rules' verdicts, kept so that the usual report needs no account.

A permit says: between these moments, up to this many bytes of this stream, on these radios, go to
this bucket or total, and change no speed and raise no notice.

- It ends at the account's next edge, so all its bytes are judged alike.
- The permits on a bucket or limit never add up to its next threshold. So whatever is charged under
  them, every speed and every `until` stands, and no mark is reached.
- The full rules first recall the permits of the SIMs in hand, and afterwards issue new ones.
- A pool keeps half of its room back, so that one SIM can get more without troubling the others.
- Having no permit is always right, only slower.
"""

from typing import Final

from enforcer.catalog.conditions import ALL_RATS
from enforcer.catalog.days import Moment
from enforcer.catalog.network import RATS
from enforcer.catalog.parts import Bucket, Limit
from enforcer.rating.charging import Target, add_to, destination_of, target_of
from enforcer.rating.decisions import is_owed_decision, roaming_warning_bytes
from enforcer.rating.limits import limits_counting
from enforcer.rating.roaming import cap_bytes, is_capped_zone
from enforcer.rating.speeds import speed_of
from enforcer.rating.state import Account, Permit, Sim, Stream
from enforcer.rating.thresholds import NO_THRESHOLD, bytes_to_threshold, count_to_threshold

GRAIN_BYTES: Final = 1024 * 1024  # a permit is for a whole number of these

_RAT_COUNT: Final = len(RATS)
_UNBOUNDED: Final = -1
_NO_LIMITS: Final[list[Limit]] = []


def recall_permits(account: Account, sims: list[Sim]) -> None:
    """Adds up what was charged under the permits of SIMs that have just come in hand."""
    period, edge = account.period, account.edge
    for sim in sims:
        for stream in sim.streams:
            if (permit := stream.permit) is not None:
                stream.permit, name = None, permit.destination.name
                if permit.charged_bytes:
                    target: Target = period.terms.buckets_by_name.get(name) or name
                    add_to(account, period, sim, stream, target, permit.charged_bytes, edge)
                if permit.limit_bytes and account.other_sims:
                    limits = _limits_counting(account, sim, stream, name, stream.rat)
                    _reserve(account, name, limits, -permit.limit_bytes)
    if account.other_sims == 0:
        account.reserved_bytes = None


def _limits_counting(
    account: Account, sim: Sim, stream: Stream, name: str, rat: int
) -> list[Limit]:
    if len(account.period.terms.limits) == 0:
        return _NO_LIMITS
    return limits_counting(account, account.period, sim, name, rat, stream.zone, account.edge)


def _reserve(account: Account, name: str, limits: list[Limit], size_bytes: int) -> None:
    """A SIM's own limits need no reserving, since its permits are recalled together."""
    reserved = account.reserved_bytes = account.reserved_bytes or {}
    reserved[name] = max(0, reserved.get(name, 0) + size_bytes)
    for limit in limits:
        if not limit.per_sim:
            reserved[limit.key] = max(0, reserved.get(limit.key, 0) + size_bytes)


def issue_permits(account: Account, now: Moment) -> None:
    """To the open streams of the SIMs in hand, which have none."""
    streams = 0
    for sim in account.sims:
        streams += _open_streams(sim)
    if streams == 0 or account.has_fickle_until:
        return
    if now.ms < account.edge.ms:  # a faster clock has taken it there
        now = account.edge
    shares = streams if account.size() == 1 else 2 * max(streams, account.size())
    for sim in account.sims:
        sim_rats = _rats_at_present_speed(account, sim, now.ms) if len(sim.streams) > 0 else 0
        for stream in sim.streams:
            if sim_rats and not stream.closed:
                stream.permit = _permit(account, sim, stream, sim_rats, shares, now)
    if account.size() == 1:  # its one SIM is always in hand
        account.reserved_bytes = None


def _open_streams(sim: Sim) -> int:
    count = 0
    for stream in sim.streams:
        count += 0 if stream.closed else 1
    return count


def _rats_at_present_speed(account: Account, sim: Sim, now_ms: int) -> int:
    """The radios to which the SIM can move with nothing to decide; none if it is owed one."""
    terms, speed = account.period.terms, speed_of(account, sim, sim.rat, account.edge)
    if is_owed_decision(sim, speed, now_ms):
        return 0
    rats = terms.alike_rats[sim.rat]
    if speed.is_full or not (terms.is_timed or sim.override):  # or else its `until` could differ
        for rat in range(_RAT_COUNT):
            if rats >> rat & 1 == 0 and speed_of(account, sim, rat, account.edge) == speed:
                rats |= terms.alike_rats[rat]
    return rats


def _permit(
    account: Account, sim: Sim, stream: Stream, sim_rats: int, shares: int, now: Moment
) -> Permit | None:
    period, terms = account.period, account.period.terms
    target = target_of(account, period, sim, stream, stream.rat, now)
    if not isinstance(target, Bucket) and target == "surcharged" and not _is_quiet(account, sim):
        return None
    permit = Permit(destination_of(period, target), terms.plan.edition.since_seconds)
    name = permit.destination.name
    limits = _limits_counting(account, sim, stream, name, stream.rat)
    share = _share_bytes(account, sim, stream, target, limits, shares)
    if share != _UNBOUNDED:
        permit.limit_bytes = share - share % GRAIN_BYTES
        if permit.limit_bytes == 0:
            return None
        _reserve(account, name, limits, permit.limit_bytes)

    permit.first_day, permit.end_day = period.first_day, account.due_day
    permit.from_ms, permit.until_ms = account.edge.ms, account.next_edge_ms
    for bucket in terms.service_buckets:
        if now.day < bucket.free_before_day:
            permit.end_day = min(permit.end_day, bucket.free_before_day)
        else:
            permit.first_day = max(permit.first_day, bucket.free_before_day)
    permit.moves_sim = terms.covers_apn(stream.apn)
    rats = terms.alike_rats[stream.rat]
    for rat in range(_RAT_COUNT):
        if rats >> rat & 1 == 0:
            there = destination_of(period, target_of(account, period, sim, stream, rat, now))
            is_same = there is permit.destination
            if is_same and _limits_counting(account, sim, stream, name, rat) == limits:
                rats |= terms.alike_rats[rat]
    permit.rat_mask = rats & (sim_rats if permit.moves_sim else ALL_RATS)
    return permit


def _share_bytes(
    account: Account, sim: Sim, stream: Stream, target: Target, limits: list[Limit], shares: int
) -> int:
    """The stream's part of the way to the nearest threshold."""
    share = _UNBOUNDED
    if isinstance(target, Bucket):
        room = bytes_to_threshold(account, target) - account.reserved_of(target.name)
        if is_capped_zone(account.period, stream.zone):
            room = min(room, _quiet_roaming_bytes(account, sim))
        share = max(0, room - 1) // shares
    for limit in limits:
        gap = count_to_threshold(account, sim, limit)
        if gap == NO_THRESHOLD:
            continue
        if limit.per_sim:
            part = (gap - 1) // max(1, limit.price_in(stream.zone)) // _open_streams(sim)
        else:
            part = max(0, (gap - 1) // limit.highest_price - account.reserved_of(limit.key))
            part //= shares
        share = part if share == _UNBOUNDED else min(share, part)
    return share


def _quiet_roaming_bytes(account: Account, sim: Sim) -> int:
    """Up to the next notice. In a pool that depends on the others' bytes, so there are none."""
    if account.size() > 1:
        return 0
    cap = cap_bytes(account.period)
    edge = cap if sim.notified_roaming_percent >= 80 else roaming_warning_bytes(cap)
    return edge - account.period.roaming_bytes


def _is_quiet(account: Account, sim: Sim) -> bool:
    """Whether surcharged bytes change no size and raise no roaming notice."""
    roaming = account.period.terms.plan.offer.roaming
    if roaming is None or roaming.surcharged_shrinks_bucket:
        return False
    return sim.notified_roaming_percent == 100 or cap_bytes(account.period) == 0
