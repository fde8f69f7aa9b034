"""Billing gets what a day, a week or lots took in the period, and not their present state."""

import msgspec
from support.engine import GB
from support.offers import Trial, bucket, limit, pack

from enforcer.tools.exporting import table_rows
from enforcer.wire.plan_views import plan_view
from enforcer.wire.usage import usage_line


def test_the_table_has_drawn_bytes_and_automatic_purchases(tmp_path):
    buckets = [bucket("daily", lasts="1 day"), pack("pass", lasts="1 hour", auto=2)]
    trial = Trial(tmp_path, buckets, limits=[limit("busy", "9 GB")])
    trial.use(3 * GB, "2025-06-02 10:00")
    trial.use(5, "2025-06-03 10:00")
    account = trial.engine.accounts["a"]
    views = usage_line(account, account.period), plan_view(account.period.terms.plan)
    line, plan = msgspec.to_builtins(views)
    row = dict(zip(*table_rows([line], [plan]), strict=True))
    figures = [row[name] for name in ("used", "used.daily", "used.pass", "bought.pass")]
    assert figures == [3 * GB + 5, GB + 5, 2 * GB, 2]
