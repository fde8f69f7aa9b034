"""The subcommands that ask about SIMs and accounts, and the retry of refused reports."""

import sys
from collections.abc import Callable, Iterable, Iterator
from functools import partial
from typing import Annotated

import msgspec
import typer

from enforcer.cli.desk import Account, Desk, Json, Subscriber, at_desk
from enforcer.cli.options import flag
from enforcer.text import columns

_Limit = Annotated[int | None, flag("N", "The most to show at once.")]
_Cursor = Annotated[str | None, flag("TEXT", "Go on from where a page ended.")]
_All = Annotated[bool, typer.Option("--all", help="Every page. With --json, a line for each.")]
_INCOMPLETE = "Some may be missing: accounts of an earlier release are still being indexed."


def status(desk: Desk, subscriber: Subscriber) -> None:
    """Show a SIM's speed, and why it has it."""
    from enforcer.wire.views import Status

    answer = desk.sim(subscriber)
    desk.show(
        answer, lambda: desk.statement.text(msgspec.convert(answer, Status), desk.plans).split("\n")
    )


def account(desk: Desk, account: Account) -> None:
    """Show an account: its options, what each SIM has used, and its last two periods."""
    from enforcer.wire.views import AccountView

    answer = desk.account(account)
    desk.show(
        answer,
        lambda: desk.statement.account_lines(msgspec.convert(answer, AccountView), desk.plans),
    )


def usage(desk: Desk, subscriber: Subscriber) -> None:
    """Show what a SIM was charged on each day."""
    answer = desk.sim(subscriber, "/usage")
    desk.show(answer, lambda: desk.statement.day_lines(answer["days"]))


def history(desk: Desk, subscriber: Subscriber) -> None:
    """Show a SIM's speeds, notices and commands, newest first, with who made each change."""
    from enforcer.tools.history import history_lines

    answer = desk.sim(subscriber, "/history")
    desk.show(answer, lambda: history_lines(answer, desk.statement, desk.plans))


def search(
    desk: Desk,
    text: Annotated[
        str, typer.Argument(help="A number, IMSI or user name, or how an account's name begins.")
    ],
    limit: _Limit = None,
) -> None:
    """Find a SIM or an account."""
    answer = desk.get("search", q=text, limit=limit)
    rows = [(each["subscriber"] or "-", each["account"]) for each in answer["items"]]
    desk.show(answer, lambda: columns([("SIM", "Account"), *rows]) if rows else ["Nothing found."])
    _remark(desk, answer.get("more") and "There are more: type more of the name.")
    _remark(desk, answer.get("incomplete") and _INCOMPLETE)


def list_(
    desk: Desk,
    tier: Annotated[
        str | None,
        typer.Option(
            "--tier",
            metavar="TIER",
            help="limited for all that are slowed or blocked; or unthrottled, blocked, 32kbps...",
        ),
    ] = None,
    plan: Annotated[
        str | None, typer.Option("--plan", metavar="PLAN", help="Only the SIMs on this plan.")
    ] = None,
    limit: _Limit = None,
    cursor: _Cursor = None,
    every_page: _All = False,
) -> None:
    """List SIMs by their speed. `--tier limited` shows who is throttled."""
    ask = partial(desk.get, "subscribers", tier=tier, plan=plan, limit=limit)
    headings = ("SIM", "Tier", "Plan", "Account")

    def row(sim: Json) -> tuple[str, ...]:
        return sim["subscriber"], sim["tier"], sim["plan"], sim["account"]

    _show_pages(desk, ask, cursor, every_page, headings, row)


def rejected(
    desk: Desk, limit: _Limit = None, cursor: _Cursor = None, every_page: _All = False
) -> None:
    """List the latest usage reports that were refused, and why."""
    ask = partial(desk.get, "rejected", limit=limit)

    def row(item: Json) -> tuple[str, ...]:
        return desk.statement.time(item["time"]), item["gateway"], item["error"], item["message"]

    _show_pages(desk, ask, cursor, every_page, ("Time", "Gateway", "Error", "Cause"), row)


def retry_rejected(desk: Desk) -> None:
    """Rate again the reports that were refused for an unknown number, once it has an account.

    A repeat charges nothing twice.
    """
    desk.client.wait_however_long()
    answer = desk.client.request("POST", "/v1/rejected/retry")
    said = f"Reports accepted now: {answer['accepted']:,}; refused again: {answer['refused']:,}"
    desk.show(answer, lambda: [said])


def whoami(desk: Desk) -> None:
    """Show your token's name and role, and what it may change."""
    answer = desk.get("whoami")
    kinds = ", ".join(answer["commands"]) or "no command"
    desk.show(
        answer, lambda: [f"{answer['name']}, with the role {answer['role']}", f"May send: {kinds}"]
    )


def _show_pages(
    desk: Desk,
    ask: Callable[..., Json],
    cursor: str | None,
    every_page: bool,
    headings: tuple[str, ...],
    row: Callable[[Json], tuple[str, ...]],
) -> None:
    def pages() -> Iterator[Json]:
        page = ask(cursor=cursor)
        yield page
        while page["next"] and (every_page or not (page["items"] or desk.as_json)):
            page = ask(cursor=page["next"])
            yield page

    def lines(page: Json) -> Iterable[str]:
        return columns([headings, *map(row, page["items"])])[bool(shown) :] if page["items"] else []

    shown = 0
    for page in pages():
        desk.show(page, partial(lines, page))
        shown += len(page["items"])
    if not (shown or desk.as_json):
        print("There are none.")
    _remark(desk, page["next"] and f"For more, add --all or --cursor {page['next']}")
    _remark(desk, page.get("incomplete") and _INCOMPLETE)


def _remark(desk: Desk, text: object) -> None:
    """Beside the list, so that a pipe gets only rows."""
    if text and not desk.as_json:
        sys.stdout.flush()
        print(text, file=sys.stderr)


_QUESTIONS: list[Callable[..., None]] = [
    search,
    status,
    account,
    usage,
    history,
    list_,
    rejected,
    whoami,
]
QUESTIONS, RETRY = list(map(at_desk, _QUESTIONS)), at_desk(retry_rejected)
