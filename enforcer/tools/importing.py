"""Imports accounts in three steps: read the file, have the service check it, open and update.

Only the last step changes anything, and it starts only if the others found no mistake. An account
opens or changes in one commit, so an interrupted import leaves whole accounts, which the next run
passes over.
"""

import secrets
from collections import deque
from collections.abc import Callable, Iterator, Sequence
from concurrent.futures import Future, ThreadPoolExecutor
from dataclasses import dataclass, field
from functools import partial
from typing import Any, TypeVar
from urllib.parse import urlencode

import msgspec

from enforcer.catalog.explanation.phrases import counted
from enforcer.catalog.model import Catalog
from enforcer.catalog.schema import Name, Notices, Operator, Zones
from enforcer.errors import EnforcerError, MistakesError
from enforcer.tools.columns import Layout
from enforcer.tools.openings import Opening, Remarks
from enforcer.tools.reading import Choices, read_sheet
from enforcer.tools.sheets import Sheet

Json = dict[str, Any]
Request = Callable[[str, str, bytes | None], Any]  # method, path and body, to the answer's JSON
Progress = Callable[[str, float], None]  # the step, and the share of it that is done

_ACCOUNTS_IN_REQUEST = 2000
_SIMS_IN_REQUEST = 20_000  # with their aliases, well within what one message may hold
_REQUESTS_UNDER_WAY = 2  # so that the service has the next one while we read an answer


class Update(msgspec.Struct, gc=False):
    row: int
    account: str
    changes: str  # for people
    packed_command: bytes


_Item = TypeVar("_Item", Opening, Update)


@dataclass
class Checked:
    layout: Layout
    warnings: Remarks
    new: list[Opening] = field(default_factory=list)
    updates: list[Update] = field(default_factory=list)
    unapplied: Remarks = field(default_factory=Remarks)  # differences that no update removes
    present: int = 0  # accounts that are open already


def check_sheet(
    name: str,
    sheet: Sheet,
    choices: Choices,
    request: Request,
    progress: Progress,
    update: bool = False,
    opening_usage: bool = False,
) -> Checked:
    """Raises a MistakesError that names each mistake, and unless `update` each difference."""
    numbering, plans = _numbering(request), request("GET", "/v1/plans", None)
    layout, openings = read_sheet(sheet, choices, numbering, plans, partial(progress, "Reading"))
    progress("Reading", 1)
    mistakes, accounts = openings.mistakes, list(openings.by_account.values())
    if not accounts and not mistakes.count:
        raise EnforcerError(f"{name}: no rows below the header")

    checked, differing = Checked(layout, openings.passed_over), 0
    columns = " ".join(column.target for column in layout.columns)
    path = "/v1/openings/check?" + urlencode({"compare": columns, "opening_usage": opening_usage})
    for opening, verdict in _send(accounts, Opening.command, path, request, "Checking", progress):
        if not verdict["ok"]:
            row = openings.rows_by_number.get(verdict.get("subscriber", ""), opening.row)
            mistakes.add(row, verdict["message"])
            continue
        for number, cause in verdict.get("not_sharing", {}).items():
            warning = f"{number} will not share the pool of {opening.account!r}: {cause}"
            checked.warnings.add(openings.rows_by_number[number], warning)
        if not verdict.get("present"):
            checked.new.append(opening)
            continue
        checked.present += 1
        if not (differences := verdict.get("differences")):
            continue
        if verdict.get("same_source"):
            since = f"account {opening.account!r} has changed since this row was imported"
            checked.warnings.add(opening.row, f"{since}, and stays so: {_told(differences)}")
        elif update:
            _note_update(checked, opening, verdict)
        elif all(each.get("lapsed") for each in differences):
            stays = f"account {opening.account!r} has long been open, and stays as it is"
            checked.warnings.add(opening.row, f"{stays}: {_told(differences)}")
        else:
            differing += 1
            differs = f"account {opening.account!r} is already open, and differs"
            mistakes.add(opening.row, f"{differs}: {_told(differences)}")
    if differing and differing == mistakes.count:
        outcome = "Nothing was imported; --update changes them to match."
        raise_any(name, mistakes, outcome, "differing account")
    raise_any(name, mistakes, " ".join(["Nothing was imported.", *layout.notes]))
    return checked


def _told(differences: list[Json]) -> str:
    return "; ".join(
        f"{each['field']} is {each['account']}, the file has {each['file']}"
        + (f" (cannot be applied: {each['obstacle']})" if "obstacle" in each else "")
        for each in differences
    )


def _note_update(checked: Checked, opening: Opening, verdict: Json) -> None:
    differences = verdict["differences"]
    if "update" in verdict:
        applied = [each for each in differences if "obstacle" not in each]
        changes = "; ".join(f"{it['field']} from {it['account']} to {it['file']}" for it in applied)
        command = msgspec.json.encode(verdict["update"] | {"note": "enforcer import --update"})
        checked.updates.append(Update(opening.row, opening.account, changes, command))
    for each in differences:
        if "obstacle" in each:
            checked.unapplied.add(opening.row, f"account {opening.account!r}: {_told([each])}")


def apply_checked(name: str, checked: Checked, request: Request, progress: Progress) -> None:
    done, mistakes, total = 0, Remarks(), len(checked.new) + len(checked.updates)
    verb = "opened or updated" if checked.updates else "opened"
    try:
        for row, result in _apply(checked, request, progress):
            if result["ok"]:
                done += 1
            elif result["error"] == "unavailable":
                raise EnforcerError(result["message"])
            else:  # someone took the account or a number after the check
                mistakes.add(row, result["message"])
    except EnforcerError as error:
        so_far = f"At least {done} of {total} accounts were {verb}"
        raise EnforcerError(f"{error}\n{so_far}. Run the import again to finish it.") from error
    raise_any(name, mistakes, f"The other {done} accounts were {verb}.")


def _apply(checked: Checked, request: Request, progress: Progress) -> Iterator[tuple[int, Json]]:
    """An account that was imported and has been closed since is opened again, under another id."""
    path, closed_since, suffix = "/v1/commands", [], secrets.token_hex(8)
    for opening, result in _send(checked.new, Opening.command, path, request, "Opening", progress):
        if result.get("repeated"):
            closed_since.append(opening)
        else:
            yield opening.row, result
    again = partial(Opening.command, id_suffix=suffix)
    for opening, result in _send(closed_since, again, path, request, "Opening", progress):
        yield opening.row, result
    for update, result in _send(checked.updates, _raw, path, request, "Updating", progress):
        yield update.row, result


def _raw(update: Update) -> msgspec.Raw:
    return msgspec.Raw(update.packed_command)


def _numbering(request: Request) -> Catalog:
    """A catalogue of no offers, which reads numbers, sizes and days as the service does."""
    operator = msgspec.convert(request("GET", "/v1/overview", None)["operator"], Operator)
    return Catalog(operator, Zones(home=[], elsewhere=Name("")), Notices(languages={}), [], "")


def _batches(items: Sequence[_Item]) -> Iterator[list[_Item]]:
    batch, sims = list[_Item](), 0
    for item in items:
        batch.append(item)
        if isinstance(item, Opening):
            sims += len(item.subscribers)
        else:
            sims += 1 + item.packed_command.count(b'"subscriber"')
        if len(batch) == _ACCOUNTS_IN_REQUEST or sims >= _SIMS_IN_REQUEST:
            yield batch
            batch, sims = [], 0
    if batch:
        yield batch


def _send(
    items: Sequence[_Item],
    command_of: Callable[[_Item], object],
    path: str,
    request: Request,
    step: str,
    progress: Progress,
) -> Iterator[tuple[_Item, Json]]:
    under_way: deque[tuple[list[_Item], Future[list[Json]]]] = deque()
    answered = 0

    def collect() -> Iterator[tuple[_Item, Json]]:
        nonlocal answered
        batch, results = under_way.popleft()
        yield from zip(batch, results.result(), strict=True)
        answered += len(batch)
        progress(step, answered / len(items))

    with ThreadPoolExecutor(_REQUESTS_UNDER_WAY) as pool:
        for batch in _batches(items):
            body = msgspec.json.encode([command_of(item) for item in batch])
            under_way.append((batch, pool.submit(request, "POST", path, body)))
            if len(under_way) > _REQUESTS_UNDER_WAY:
                yield from collect()
        while under_way:
            yield from collect()


def lines_of(name: str, remarks: Remarks) -> list[str]:
    return [f"{name}: row {row}: {cause}" for row, cause in sorted(remarks.first)]


def raise_any(name: str, mistakes: Remarks, outcome: str, noun: str = "mistake") -> None:
    if mistakes.count:
        lines = lines_of(name, mistakes)
        found = counted(mistakes.count, noun)
        if mistakes.count > len(lines):
            found += f", of which {len(lines)} are shown"
        raise MistakesError([*lines, f"{found}. {outcome}"])
