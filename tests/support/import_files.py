"""Reads an import file as the command does, with no service."""

from types import SimpleNamespace

import msgspec
import openpyxl

from enforcer.tools.columns import read_choices
from enforcer.tools.fields import Notation
from enforcer.tools.headings import account_headings
from enforcer.tools.reading import Choices, read_sheet
from enforcer.tools.sheets import open_sheet
from enforcer.wire.plan_views import plan_view
from support.engine import shipped_catalog

CATALOG = shipped_catalog()
PLANS = msgspec.to_builtins([plan_view(plan) for plan in CATALOG.plans.values()])


def read_content(
    folder, content, order=None, mark=None, columns=(), hidden=None, per_sim=False, **options
):
    """`content` is text, bytes or a workbook. `commands` have only what the file gave them."""
    path = folder / "accounts"
    if isinstance(content, openpyxl.Workbook):
        content.save(path)
    else:
        path.write_bytes(content.encode() if isinstance(content, str) else content)
    choices = Choices(Notation(order, mark, usage_per_sim=per_sim), read_choices(columns), hidden)
    with open_sheet(path, headings=account_headings(choices.columns), **options) as sheet:
        layout, openings = read_sheet(sheet, choices, CATALOG, PLANS, lambda share: None)
    whole = [opening.command() for opening in openings.by_account.values()]
    added = ("type", "id", "moving_in")
    return SimpleNamespace(
        whole_commands=whole,
        commands=[{name: it[name] for name in it if name not in added} for it in whole],
        mistakes=openings.mistakes.first,
        passed_over=[row for row, _ in openings.passed_over.first],
        layout=layout,
        sheet=sheet,
    )


def workbook(*rows):
    book = openpyxl.Workbook()
    for row in rows:
        book.active.append(row)
    return book


def one_cell(heading, text):
    cells = {"account": "a", "plan": "ja-50", "subscriber": "48100000001", heading: text}
    return "\t".join(cells) + "\n" + "\t".join(cells.values()) + "\n"
