"""Says what a command would do, by applying it to a copy of the account. Nothing is written."""

from typing import Any

import msgspec
from litestar import Request, post
from litestar.datastructures import State
from msgspec import Struct

from enforcer.catalog.model import Catalog
from enforcer.pipeline import reading
from enforcer.pipeline.ledger import Ledger
from enforcer.rating.applying import apply_command
from enforcer.rating.commands import (
    Command,
    EraseSubscriber,
    OpenAccount,
    SimCommand,
    names_joining,
)
from enforcer.rating.context import Context
from enforcer.rating.events import Notice
from enforcer.rating.refusal import Refusal
from enforcer.rating.state import Account
from enforcer.web import roles
from enforcer.web.answers import documented
from enforcer.web.guard import caller_of, forbidden
from enforcer.web.state import allowance_of, ledger_of, worker_of
from enforcer.wire import views
from enforcer.wire.commands import read_command
from enforcer.wire.documents import read_document


class Snapshot(Struct):
    account: views.AccountView
    status: views.Status | None  # of the SIM that the command names
    fee: int | None  # the plan's, if the catalogue gives one


class NoticeDue(Struct):
    subscriber: str
    kind: str


class Preview(Struct):
    command: dict[str, Any]  # as it was read
    shadow: bool
    before: Snapshot | None = None  # an erasure has no account
    after: Snapshot | None = None  # nor has a closing, afterwards
    notices: list[NoticeDue] = []


@post(
    "/preview",
    status_code=200,
    summary="The account before and after one command, which is not applied",
    responses=documented(400, 404, 409, 413),
)
async def post_preview(request: Request[Any, Any, State], state: State) -> Preview:
    async with allowance_of(state).body_of(request) as body:
        item = read_document(body)
        caller, ledger = caller_of(request), ledger_of(state)
        if part := roles.forbidden_part(caller.role, item):
            raise forbidden(caller, f"send {part}")
        command = read_command(item, ledger.catalog)
    preview = Preview(msgspec.to_builtins(command), worker_of(state).settings.shadow)
    if isinstance(command, OpenAccount):
        raise Refusal("invalid", "type: /v1/openings/check says what open_account would do")
    if isinstance(command, EraseSubscriber):
        await _require_outside(ledger, command.subscriber)
        return preview

    context = await _context_for(ledger, command)
    if isinstance(command, SimCommand):
        account, _ = await reading.read_member(ledger, command.subscriber)
    else:
        account = await reading.read_account(ledger, command.account)
    number = preview.command.get("subscriber", "")
    context.now_ms = ledger.now_ms()  # not before the moment to which the copy was brought
    preview.before = _snapshot(account, number, context.catalog)
    changed, _ = apply_command(account, command, context)
    if changed is not None:
        preview.after = _snapshot(changed, preview.command.get("to", number), context.catalog)
    notices = [each for each in context.effects.messages if isinstance(each, Notice)]
    preview.notices = [NoticeDue(each.subscriber, each.kind) for each in notices]
    return preview


async def _require_outside(ledger: Ledger, number: str) -> None:
    place = (await ledger.directory.locate([number], ledger.catalog))[number]
    if place.sim:
        raise Refusal("conflict", f"{number} is in account {place.account_id!r}")


async def _context_for(ledger: Ledger, command: Command) -> Context:
    places = await ledger.directory.locate(names_joining(command), ledger.catalog)
    for place in places.values():
        if place.trouble:
            raise place.trouble.bare()
    in_use = {name for name, place in places.items() if place.sim}
    parked = {name: place.parked for name, place in places.items() if place.parked}
    return Context(ledger.catalog, ledger.now_ms(), in_use, parked)


def _snapshot(account: Account, number: str, catalog: Catalog) -> Snapshot:
    sim = account.find(number)
    status = views.status_view(account, sim, catalog) if sim else None
    return Snapshot(views.account_view(account), status, account.period.terms.plan.rule.fee)


ROUTES = [post_preview]
