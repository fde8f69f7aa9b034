"""A subcommand for each type of command: its arguments, its help, and the fields that they make."""

from collections.abc import Callable
from typing import Annotated, Any, Literal

import typer

from enforcer.cli import amounts
from enforcer.cli.desk import Account, Desk, Json, Subscriber, given
from enforcer.cli.options import flag
from enforcer.cli.sending import sender
from enforcer.errors import EnforcerError


def _argument(text: str) -> Any:
    return typer.Argument(help=text)


_Plan = Annotated[str, _argument("A plan. `enforcer plans` lists them.")]
_Pack = Annotated[str, _argument("A pack of the account's plan: see `enforcer plans --explain`.")]
_Activated = Annotated[str | None, flag("DATE", "The contract's first day, as 2025-01-31.")]
_CycleDay = Annotated[int | None, flag("DAY", "The day of the month on which a period begins.")]
_ContractMonths = Annotated[int | None, flag("MONTHS", "The contract's length.")]
_Imsi = Annotated[str | None, flag("DIGITS", "The SIM's IMSI.")]
_UserName = Annotated[str | None, flag("NAME", "The name with which it logs in.")]
_SWITCH = {"on": True, "off": False}


def buy_pack(_: Desk, account: Account, pack: _Pack) -> Json:
    """Add a pack that the customer has bought."""
    return {"account": account, "pack": pack}


def cancel_pack(_: Desk, account: Account, pack: _Pack) -> Json:
    """Take back the latest purchase of a pack. What was used of it stays used."""
    return {"account": account, "pack": pack}


def grant_data(
    desk: Desk, account: Account, size: Annotated[str, _argument("Such as 5GB or 500MB.")]
) -> Json:
    """Give goodwill data: at full speed, at home, used first, and lost when the period ends."""
    return {"account": account, "bytes": amounts.read_size(size, desk.operator.kilobyte)}


def set_option(
    _: Desk,
    account: Account,
    option: Annotated[str, _argument("One of those that `enforcer account` shows.")],
    state: Annotated[Literal["on", "off"], _argument("on or off.")],
) -> Json:
    """Turn an option on or off. The offer says when that takes effect."""
    return {"account": account, "option": option, "enabled": _SWITCH[state]}


def set_limit(
    desk: Desk,
    subscriber: Subscriber,
    limit: Annotated[str, _argument("A limit that `enforcer status` shows for this SIM.")],
    size: Annotated[str, _argument("5GB; 250.00 for money; off; or default, for the plan's.")],
    this_period: Annotated[
        bool, typer.Option("--this-period", help="Only until the period ends.")
    ] = False,
) -> Json:
    """Change one SIM's own limit."""
    value: int | str = size.lower()
    if value not in ("off", "default"):
        value = _size_or_money(desk, size, desk.sim(subscriber)["plan"], limit)
    return {"subscriber": subscriber, "limit": limit, "size": value, "this_period": this_period}


def change_plan(
    _: Desk,
    account: Account,
    plan: _Plan,
    force: Annotated[
        bool, typer.Option("--force", help="To any plan of any offer. For an admin.")
    ] = False,
) -> Json:
    """Move an account to another plan. If that has fewer places, the last SIMs stop sharing."""
    return {"account": account, "plan": plan, **given(force=force or None)}


def adjust_usage(
    desk: Desk,
    account: Account,
    bucket: Annotated[
        str,
        _argument("A bucket or limit; roaming; or free, throttled, out_of_plan or surcharged."),
    ],
    change: Annotated[str, _argument("-2GB gives back, and 2GB charges. -10.00 for money.")],
    period: Annotated[
        Literal["current", "previous"], typer.Option(help="The billing period to correct.")
    ] = "current",
    subscriber: Annotated[str | None, flag("NUMBER", "For a limit that each SIM has.")] = None,
) -> Json:
    """Correct a wrong charge, by changing what an account has used."""
    size = _size_or_money(desk, change, desk.account(account)["plan"], bucket)
    return given(account=account, bucket=bucket, bytes=size, period=period, subscriber=subscriber)


def set_override(
    desk: Desk,
    subscriber: Subscriber,
    speed: Annotated[str, _argument("full, blocked or a speed such as 2Mb/s. end takes it away.")],
    until: Annotated[
        str | None, flag("WHEN", "A last day (2025-01-31), a time (2025-01-31T18:00), 3h or 7d.")
    ] = None,
    up: Annotated[str | None, flag("SPEED", "A slower speed for the upload.")] = None,
) -> Json:
    """Give a SIM a speed whatever its quota. Its usage is still charged."""
    down = amounts.spelt_speed(speed)
    rule = {"down": down, "up": amounts.spelt_speed(up)} if up else None if down == "end" else down
    end = None if until is None else amounts.read_end(until, desk.now_ms, desk.operator.time_zone)
    return {"subscriber": subscriber, "speed": rule, **given(until=end)}


def correct_account(
    _: Desk,
    account: Account,
    activated: _Activated = None,
    cycle_day: _CycleDay = None,
    contract_months: _ContractMonths = None,
) -> Json:
    """Put right the dates with which an account was opened. Its usage stays."""
    dates = given(activated=activated, cycle_day=cycle_day, contract_months=contract_months)
    return {"account": account, **dates}


def set_discount(
    desk: Desk,
    account: Account,
    discount: Annotated[str, _argument("Money off the fee, such as 10.00.")],
) -> Json:
    """Set the discount on the fee, from which the roaming cap is worked out."""
    return {"account": account, "discount": amounts.read_money(discount, desk.operator.currency)}


def open_account(
    desk: Desk,
    account: Annotated[str, _argument("The new account's name.")],
    plan: _Plan,
    subscribers: Annotated[list[str], _argument("Its numbers, the main SIM first.")],
    activated: _Activated = None,
    cycle_day: _CycleDay = None,
    contract_months: _ContractMonths = None,
    discount: Annotated[str | None, flag("MONEY", "Off the fee, such as 10.00.")] = None,
    option: Annotated[list[str] | None, flag("NAME=on|off", "May be repeated.")] = None,
    used: Annotated[list[str] | None, flag("BUCKET=SIZE", "Used already. May be repeated.")] = None,
) -> Json:
    """Open an account.

    Unless told, it is activated today, with periods from the 1st and a contract of 24 months.
    `enforcer import` opens many, and brings in passes and packs too.
    """
    return given(
        account=account,
        plan=plan,
        subscribers=subscribers,
        activated=activated,
        cycle_day=cycle_day,
        contract_months=contract_months,
        discount=discount and amounts.read_money(discount, desk.operator.currency),
        options=_pairs("--option NAME=on or NAME=off", option, lambda it: _SWITCH.get(it.lower())),
        used=_pairs(
            "--used BUCKET=SIZE", used, lambda it: amounts.read_size(it, desk.operator.kilobyte)
        ),
    )


def close_account(_: Desk, account: Account) -> Json:
    """Close an account for good, and show its final totals. They stay in the export."""
    return {"account": account}


def add_subscriber(_: Desk, account: Account, subscriber: Subscriber) -> Json:
    """Add a SIM to an account."""
    return {"account": account, "subscriber": subscriber}


def remove_subscriber(_: Desk, subscriber: Subscriber) -> Json:
    """Take a SIM out of its account. Without the main SIM, the others stop sharing."""
    return {"subscriber": subscriber}


def suspend_subscriber(_: Desk, subscriber: Subscriber) -> Json:
    """Stop a SIM from sharing its account's data. This does not block it: set-override does."""
    return {"subscriber": subscriber}


def resume_subscriber(_: Desk, subscriber: Subscriber) -> Json:
    """End a SIM's suspension."""
    return {"subscriber": subscriber}


def port_number(
    _: Desk, subscriber: Subscriber, to: Annotated[str, _argument("The new number.")]
) -> Json:
    """Give a SIM a new number. It keeps its place in the account."""
    return {"subscriber": subscriber, "to": to}


def add_alias(
    _: Desk, subscriber: Subscriber, imsi: _Imsi = None, user_name: _UserName = None
) -> Json:
    """Let gateways and searches find a SIM by its IMSI or user name."""
    return given(subscriber=subscriber, imsi=imsi, user_name=user_name)


def remove_alias(
    _: Desk, subscriber: Subscriber, imsi: _Imsi = None, user_name: _UserName = None
) -> Json:
    """Take an IMSI or user name from a SIM."""
    return given(subscriber=subscriber, imsi=imsi, user_name=user_name)


def erase_subscriber(_: Desk, subscriber: Subscriber) -> Json:
    """Erase for good what is kept of a number. Remove it from its account first."""
    return {"subscriber": subscriber}


def _size_or_money(desk: Desk, text: str, plan: str, name: str) -> int:
    """The service takes one field for both, and so could not tell 5GB from a fortune."""
    limits = [limit for each in desk.plans if each.name == plan for limit in each.limits]
    if any(limit.money and limit.name == name for limit in limits):
        return amounts.read_money(text, desk.operator.currency)
    return amounts.read_size(text, desk.operator.kilobyte)


def _pairs(form: str, texts: list[str] | None, read: Callable[[str], object]) -> Json | None:
    pairs = {}
    for text in texts or []:
        name, equals, typed = text.partition("=")
        if not equals or name in pairs or (value := read(typed)) is None:
            raise EnforcerError(f"expected {form}, once for each name, got {text!r}")
        pairs[name] = value
    return pairs or None


_CARE: list[Callable[..., Json]] = [
    buy_pack,
    cancel_pack,
    grant_data,
    set_option,
    set_limit,
    change_plan,
]
_ADMIN: list[Callable[..., Json]] = [
    adjust_usage,
    set_override,
    correct_account,
    set_discount,
    open_account,
    close_account,
    add_subscriber,
    remove_subscriber,
    suspend_subscriber,
    resume_subscriber,
    port_number,
    add_alias,
    remove_alias,
    erase_subscriber,
]
CARE, ADMIN = list(map(sender, _CARE)), list(map(sender, _ADMIN))
