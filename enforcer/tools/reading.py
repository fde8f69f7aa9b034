"""The first step of an import: from a sheet to openings, with all that the user should be told."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass, field, replace
from itertools import islice
from typing import Any, Literal

from enforcer.catalog.model import Catalog
from enforcer.tools.cells import trimmed
from enforcer.tools.columns import Layout, Names, read_header
from enforcer.tools.fields import Notation
from enforcer.tools.openings import Openings, Remarks
from enforcer.tools.sheets import Row, Sheet
from enforcer.tools.unknown_columns import UnknownColumns

Hidden = Literal["read", "skip"]

_ROWS_IN_STRIDE = 5000


@dataclass(frozen=True, slots=True)
class Choices:
    """What the user has said of the file."""

    notation: Notation = field(default_factory=Notation)
    columns: Mapping[str, str] = field(default_factory=dict)
    hidden: Hidden | None = None


def read_sheet(
    sheet: Sheet,
    choices: Choices,
    numbering: Catalog,
    plans: list[dict[str, Any]],
    progress: Callable[[float], None],
) -> tuple[Layout, Openings]:
    """`plans` are as `/v1/plans` gives them."""
    names, rows = _names_in(plans), list(islice(sheet.rows, _ROWS_IN_STRIDE))
    header, layout = _read_layout(sheet, choices, names, rows)
    options = {plan["name"]: plan["options"] for plan in plans}
    notation = replace(choices.notation, epoch=sheet.epoch)
    openings = Openings(header, layout, numbering, notation, options)
    unknown, hidden_rows = UnknownColumns(layout, names), Remarks()
    while rows and not layout.missing():
        if sheet.hidden_rows:
            skip = choices.hidden == "skip"
            rows = _note_hidden(rows, sheet, openings.passed_over if skip else hidden_rows, skip)
        unknown.see(openings.take(rows))
        progress(sheet.share_read())
        rows = list(islice(sheet.rows, _ROWS_IN_STRIDE))
    openings.finish()
    if choices.hidden is None:
        layout.notes += _hidden_notes(hidden_rows, layout, sheet)

    offered = {f"options.{name}" for plan in openings.plans for name in options.get(plan, ())}
    has_pools = len(openings.rows_by_number) > len(openings.by_account)
    for cause in unknown.causes(openings.given, not offered <= openings.given, has_pools):
        openings.mistakes.add(header[0], cause)
    return layout, openings


def _names_in(plans: list[dict[str, Any]]) -> Names:
    buckets = [bucket for plan in plans for bucket in plan["buckets"]]
    return Names(
        options={name for plan in plans for name in plan["options"]},
        buckets={bucket["name"] for bucket in buckets},
        packs={bucket["name"] for bucket in buckets if bucket["pack"]},
        plans={plan["name"] for plan in plans},
    )


def _read_layout(
    sheet: Sheet, choices: Choices, names: Names, sample: list[Row]
) -> tuple[Row, Layout]:
    number, headings = sheet.header[0], list(sheet.header[1])
    while not trimmed(headings[-1]):  # so that a value with a stray delimiter is still seen
        headings.pop()
    layout = read_header(headings, choices.columns, names, [cells for _, cells in sample])
    for column in [it for it in layout.columns if it.place in sheet.hidden_columns]:
        if choices.hidden == "skip":
            layout.columns.remove(column)
            layout.ignored.append(column.heading)
    layout.mistakes += [f"no column holds the {name}" for name in layout.missing()]
    return (number, headings), layout


def _note_hidden(rows: list[Row], sheet: Sheet, remarks: Remarks, skip: bool) -> list[Row]:
    hidden = {number for number, _ in rows if number in sheet.hidden_rows}
    sheet.hidden_rows -= hidden
    for number, cells in rows:
        if number in hidden and any(cells):
            remarks.add(number, "passed over as hidden")
    return [row for row in rows if row[0] not in hidden] if skip else rows


def _hidden_notes(rows: Remarks, layout: Layout, sheet: Sheet) -> list[str]:
    """A filter may have hidden customers who are meant to move in, or those who are not."""
    notes = []
    if rows.count:
        notes.append(f"Hidden rows were read: {rows.count}, from row {rows.first[0][0]}.")
    if headings := [it.heading for it in layout.columns if it.place in sheet.hidden_columns]:
        notes.append(f"Hidden columns were read: {str(headings)[1:-1]}.")
    return [f"{note} To leave them out, give --hidden skip." for note in notes]
