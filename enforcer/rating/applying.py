"""Applies a command. The order of checks: form, the account or SIM, a repeated id, the rest."""

import hashlib

from enforcer import limits
from enforcer.catalog.days import to_day
from enforcer.rating import commands, membership, ordering
from enforcer.rating.commands import AccountCommand, Command, SimCommand
from enforcer.rating.context import Context
from enforcer.rating.decisions import review
from enforcer.rating.periods import advance, settle_day, today_for
from enforcer.rating.refusal import Refusal, unknown_account, unknown_subscriber
from enforcer.rating.state import Account, Sim

_DIGEST_BYTES = 12


def apply_command(
    account: Account | None, command: Command, context: Context
) -> tuple[Account | None, bool]:
    """Takes the account that the command names, or that its SIM is in, if there is one.

    Returns the account as it then stands (None once closed), and False for a repeated id.
    """
    calendar = context.catalog.calendar
    if isinstance(command, commands.OpenAccount):
        if command.activated and to_day(command.activated) > calendar.day_of(context.now_ms):
            raise Refusal("invalid", f"activated: {command.activated} is in the future")
        if account is None:
            return _conclude(ordering.open_account(command, context), command, context), True
    if account is None or (
        isinstance(command, SimCommand) and account.find(command.subscriber) is None
    ):
        if isinstance(command, SimCommand):
            raise unknown_subscriber(command.subscriber)
        raise unknown_account(command.account)

    advance(account, calendar, context.now_ms, context.effects)
    if command.id is not None and _is_repeat(account, command.id):
        return account, False
    if isinstance(command, commands.CloseAccount):
        for member in list(account.sims):
            membership.remove(account, member, command.kind, context)
        return None, True
    ids_kept = len(account.period.command_ids) // _DIGEST_BYTES
    if command.id is not None and ids_kept >= limits.COMMAND_IDS_IN_PERIOD:
        raise Refusal("not_allowed", f"an account takes at most {ids_kept} command ids a period")

    today = today_for(account, calendar, context.now_ms)
    if isinstance(command, SimCommand):
        sim = account.find(command.subscriber)
        assert sim is not None
        _change_sim(account, sim, command, today, context)
    else:
        _change_account(account, command, today, context)
    return _conclude(account, command, context), True


def _change_account(
    account: Account, command: AccountCommand, today: int, context: Context
) -> None:
    match command:
        case commands.OpenAccount():
            raise Refusal("conflict", f"account {command.account!r} is already open")
        case commands.AddSubscriber():
            membership.add(account, command.subscriber, context)
        case commands.ChangePlan():
            ordering.change_plan(account, command.plan, context.catalog, today)
        case commands.SetOption():
            ordering.set_option(account, command.option, command.enabled, today)
        case commands.SetDiscount():
            account.discount = command.discount
        case commands.BuyPack():
            ordering.buy_pack(account, command.pack)


def _change_sim(
    account: Account, sim: Sim, command: SimCommand, today: int, context: Context
) -> None:
    match command:
        case commands.RemoveSubscriber():
            membership.remove(account, sim, command.kind, context)
        case commands.SuspendSubscriber():
            sim.suspended = True
        case commands.ResumeSubscriber():
            sim.suspended = False
        case commands.PortNumber():
            membership.renumber(sim, command.to, context)
            if account.is_main(sim):
                ordering.end_options(account, "main-number-ported", today)
        case commands.RemoveAlias():
            gone = commands.aliases_in(command)
            sim.aliases = tuple(alias for alias in sim.aliases if alias not in gone)
        case commands.AddAlias():
            membership.add_aliases(sim, commands.aliases_in(command), context)


def _conclude(account: Account, command: Command, context: Context) -> Account:
    calendar = context.catalog.calendar
    if command.id is not None:
        account.period.command_ids += _digest(command.id)
    settle_day(account, today_for(account, calendar, context.now_ms))
    review(account, calendar, context.now_ms, command.kind, context.effects)
    return account


def _digest(command_id: str) -> bytes:
    return hashlib.blake2b(command_id.encode(), digest_size=_DIGEST_BYTES).digest()


def _is_repeat(account: Account, command_id: str) -> bool:
    seen = account.period.command_ids + (account.previous.command_ids if account.previous else b"")
    return _digest(command_id) in seen
