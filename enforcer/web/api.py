"""The main routes under `/v1`: commands, and the views of a SIM, an account and the plans."""

from typing import Annotated, Any, Literal
from urllib.parse import unquote_to_bytes

from litestar import Request, Response, get, post
from litestar.datastructures import State
from litestar.params import FromPath, FromQuery, QueryParameter
from msgspec import Struct

from enforcer.catalog.days import DAY_MS
from enforcer.pipeline import reading
from enforcer.service.tokens import Role
from enforcer.store.history import commands_of, read_history_command
from enforcer.store.keys import shard_of
from enforcer.web import commands, roles
from enforcer.web.answers import Result, documented, status_of
from enforcer.web.guard import caller_of
from enforcer.web.state import allowance_of, ledger_of, worker_of
from enforcer.wire import plan_views, views
from enforcer.wire.documents import read_document
from enforcer.wire.values import read_subscriber

_LONGEST_MONTH_DAYS = 31

Editions = Annotated[
    Literal["own", "recent"],
    QueryParameter(description="`recent` adds the plans as they were in the last two periods"),
]


class Identity(Struct):
    name: str
    role: Role
    commands: list[str]


@post(
    "/commands",
    status_code=200,
    summary="Apply one command, or an array of them in order",
    responses=documented(400, 404, 409, 413),
)
async def post_commands(
    request: Request[Any, Any, State], state: State
) -> Response[Result | list[Result]]:
    async with allowance_of(state).body_of(request) as body:
        document, ledger, caller = read_document(body), ledger_of(state), caller_of(request)
        if isinstance(document, list):
            return Response(await commands.apply_all(ledger, caller, document))
        result = await commands.apply_one(ledger, caller, document)
        return Response(result, status_code=status_of(result))


@get("/whoami", summary="The token's name and role, and what it may send", responses=documented())
async def get_identity(request: Request[Any, Any, State]) -> Identity:
    caller = caller_of(request)
    return Identity(caller.name, caller.role, roles.commands_of(caller.role))


@get(
    "/subscribers/{subscriber:str}",
    summary="A SIM's speed, the reason for it, and its account's buckets",
    responses=documented(400, 404),
)
async def get_status(subscriber: FromPath[str], state: State) -> views.Status:
    ledger = ledger_of(state)
    account, sim = await reading.read_member(ledger, read_subscriber(subscriber, ledger.catalog))
    with reading.showing(account):
        status = views.status_view(account, sim, ledger.catalog)
    status.shadow = worker_of(state).settings.shadow
    return status


@get(
    "/subscribers/{subscriber:str}/history",
    summary="Decisions, notices and commands, newest first",
    responses=documented(400, 404),
)
async def get_history(subscriber: FromPath[str], state: State) -> list[dict[str, Any]]:
    ledger = ledger_of(state)
    return await reading.read_history(ledger, read_subscriber(subscriber, ledger.catalog))


@get("/accounts/{account:path}", summary="An account with its SIMs", responses=documented(404))
async def get_account(
    account: FromPath[str], request: Request[Any, Any, State], state: State
) -> views.AccountView:
    return await _account_named_in(request, state)


@get(
    "/accounts",
    summary="The same, for a name such as `..` that a client would tidy out of a path",
    responses=documented(404),
)
async def get_blank_account(
    request: Request[Any, Any, State], state: State, account: FromQuery[str] = ""
) -> views.AccountView:
    """The router also sends a name here that is all slashes or spaces."""
    return await _account_named_in(request, state, account)


async def _account_named_in(
    request: Request[Any, Any, State], state: State, queried: str = ""
) -> views.AccountView:
    # The router tidies slashes and spaces away, and an account's name may hold them.
    sent = request.scope["raw_path"].partition(b"/accounts/")[2]
    name = unquote_to_bytes(sent).decode(errors="replace") or queried
    account = await reading.read_account(ledger_of(state), name)
    with reading.showing(account):
        view = views.account_view(account)
    view.shadow = worker_of(state).settings.shadow
    return view


@get("/history", summary="An account's commands, newest first", responses=documented(404))
async def get_account_history(state: State, account: FromQuery[str] = "") -> list[dict[str, Any]]:
    ledger, shard = ledger_of(state), shard_of(account)
    found = await reading.read_account(ledger, account)
    [entries] = await ledger.link.run([(shard, read_history_command(ledger.keys[shard], account))])
    return commands_of(found, entries)


@get("/plans", summary="The catalogue", responses=documented(400))
async def get_plans(state: State, editions: Editions = "own") -> list[plan_views.PlanView]:
    ledger = ledger_of(state)
    plans = list(ledger.catalog.plans.values())
    if editions == "recent":
        stored = ledger.directory.editions
        await stored.refresh()
        lengths = [plan.period_days for each in stored.timeline for plan in each.plans.values()]
        two_periods_days = 2 * max([_LONGEST_MONTH_DAYS, *lengths]) + 1
        recent = stored.since(ledger.now_ms() - two_periods_days * DAY_MS)
        plans += [plan for edition in recent for plan in edition.plans.values()]
    return [plan_views.plan_view(plan) for plan in plans]


ROUTES = [
    post_commands,
    get_identity,
    get_status,
    get_history,
    get_account,
    get_blank_account,
    get_account_history,
    get_plans,
]
