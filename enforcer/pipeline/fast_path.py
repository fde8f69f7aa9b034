"""Does a job on its SIM's record alone, for as long as the permits hold.

Each function gives the new record, or nothing if the job needs the full rules. A record that
cannot be read goes to the full rules too, which say what is wrong with it.
"""

from librt.strings import BytesWriter

from enforcer.catalog.model import Catalog
from enforcer.pipeline.jobs import Job, Scope
from enforcer.rating.events import Effects, Report
from enforcer.rating.periods import is_behind
from enforcer.rating.streams import find_stream
from enforcer.rating.usage import NOT_PERMITTED, distrust_future_stamp, rate_by_permit
from enforcer.store.account_records import decode_account_record
from enforcer.store.day_records import Filing
from enforcer.store.hints import Entry
from enforcer.store.packing import Reader, put_part
from enforcer.store.records import DAMAGE, FORMAT, STAMP_BYTES, checksum_seed
from enforcer.store.sim_records import (
    decode_sim,
    encode_sim,
    has_closed_record,
    needs_closed_record,
    put_hot_part,
    take_hot_part,
)
from enforcer.store.stored_account import OPEN_STREAMS, PERMITS, WHOLE


class FastPath:
    def __init__(self, catalog: Catalog, now_ms: int, usage_days: int) -> None:
        self._catalog = catalog
        self._edition = catalog.edition_in_force()
        self._now_ms = now_ms
        self._today = catalog.calendar.day_of(now_ms)
        self._filing = Filing(catalog.calendar, now_ms, usage_days)
        self._out = BytesWriter()

    def rate(self, job: Job, report: Report, record: bytes, stamp: bytes) -> bytes:
        """Reads and writes only the record's hot part."""
        if record[0] != FORMAT or job.name_hash < 0:
            return b""
        source, out = Reader(record, STAMP_BYTES), self._out
        source.likely_text = report.session
        try:
            sim = take_hot_part(source, job.name, self._edition)
            stream = find_stream(sim, report.session, report.service)
            if stream is None or (permit := stream.permit) is None or self._filing.is_due(sim):
                return b""
            distrust_future_stamp(report, self._now_ms)
            size = rate_by_permit(sim, stream, permit, report, self._catalog, self._now_ms)
            if size == NOT_PERMITTED:
                if job.reach == PERMITS and permit.has_lapsed(self._today, self._now_ms):
                    job.reach = WHOLE  # something has fallen due on its account
                return b""
            self._filing.drop_if_old(sim)
            out.truncate(0)
            out.write(stamp)
            put_hot_part(out, sim, has_closed_record(record))
        except DAMAGE:
            return b""
        put_part(out, record, source.at, len(record))
        job.accepted, job.destination, job.charges = True, permit.destination, None
        job.rated_bytes, report.is_too_late = size, False
        job.out_of_plan_bytes = size if permit.destination.is_out_of_plan else 0
        return out.getvalue()

    def act(self, job: Job, entry: Entry, account_record: bytes, stamp: bytes) -> bytes:
        """The account's record may be old: the permits vouch for its offer and its period."""
        record, action, seed = entry.record, job.action, checksum_seed(entry.account_id)
        if action is None or len(account_record) == 0 or record[0] != FORMAT:
            return b""
        try:
            account = decode_account_record(entry.account_id, account_record, self._catalog, seed)
            sim = decode_sim(entry.field, record, self._edition, account.opened_ms, seed)
            is_named = job.name == sim.number or job.name in sim.aliases
            if not is_named or is_behind(account, self._today, self._now_ms):
                return b""
            if self._filing.is_due(sim):
                return b""
            effects = Effects()
            scope = Scope(account, sim, self._catalog, self._now_ms, effects, OPEN_STREAMS)
            scope.lacks_ended_sessions = has_closed_record(record)
            job.result = action(scope)
            if scope.reminders or effects.messages or needs_closed_record(sim):
                return b""
            self._filing.drop_if_old(sim)
            written = encode_sim(sim, stamp, has_closed_record(record), account.opened_ms, seed)
        except Exception:  # OutOfReach above all
            return b""
        job.scope = scope
        job.note_charges(effects.charges)
        return written
