"""Applies a command. The order of checks: form, the account or SIM, a repeated id, the rest."""

from enforcer.catalog.days import to_day
from enforcer.rating import (
    adjustments,
    command_ids,
    commands,
    corrections,
    goodwill,
    membership,
    opening,
    subscriptions,
    updates,
)
from enforcer.rating.commands import AccountCommand, Command, SimCommand
from enforcer.rating.context import Context
from enforcer.rating.decisions import review
from enforcer.rating.edges import find_edges
from enforcer.rating.events import Decision
from enforcer.rating.periods import advance, settle_day, today_for
from enforcer.rating.refusal import Refusal, unknown_account, unknown_subscriber
from enforcer.rating.state import Account, Sim


def apply_command(
    account: Account | None, command: Command, context: Context
) -> tuple[Account | None, bool]:
    """Takes the account that the command names, or that its SIM is in, if there is one.

    Returns the account as it then stands (None once closed), and False for a repeated id.
    """
    calendar = context.catalog.calendar
    today = calendar.day_of(context.now_ms)
    if isinstance(command, commands.OpenAccount | commands.CorrectAccount | commands.UpdateAccount):
        if command.activated and to_day(command.activated) > today:
            raise Refusal("invalid", f"activated: {command.activated} is in the future")
        if account is None and isinstance(command, commands.OpenAccount):
            return _open(command, today, context)
    sim = account.find(command.subscriber) if account and isinstance(command, SimCommand) else None
    if account is None or (isinstance(command, SimCommand) and sim is None):
        if isinstance(command, SimCommand):
            raise unknown_subscriber(command.subscriber)
        raise unknown_account(command.account)

    advance(account, calendar, context.now_ms, context.effects)
    if command_ids.is_repeat(command, account, sim, today):
        return account, False
    if isinstance(command, commands.CloseAccount):
        command_ids.keep_with_account(command, account)
        context.closed_ids[account.id] = command_ids.left_by(account, today)
        for member in list(account.sims):
            membership.remove(account, member, command.kind, context)
        return None, True
    command_ids.require_room(command, account)

    day = today_for(account, calendar, context.now_ms)
    if isinstance(command, SimCommand):
        assert sim is not None
        number_ids, departed = command_ids.with_number(command, sim, today), len(context.departed)
        _change_sim(account, sim, command, day, context)
        # The number may have left in a SIM of its own.
        (context.departed[departed:] or [sim])[0].command_ids = number_ids
    else:
        _change_account(account, command, day, context)
    return _conclude(account, command, context), True


def _open(
    command: commands.OpenAccount, today: int, context: Context
) -> tuple[Account | None, bool]:
    closed_ids = context.closed_ids.get(command.account, b"")
    if command_ids.is_repeat_of_closed(command, closed_ids, today):
        return None, False
    account = opening.open_account(command, context)
    account.inherited_ids = command_ids.unlapsed(closed_ids, today)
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
            subscriptions.change_plan(account, command, context.catalog, today)
        case commands.CorrectAccount():
            corrections.correct_account(account, command, today)
        case commands.UpdateAccount():
            updates.update_account(account, command, today, context)
        case commands.SetOption():
            subscriptions.set_option(account, command.option, command.enabled, today)
        case commands.SetDiscount():
            account.discount = command.discount
        case commands.BuyPack():
            subscriptions.buy_pack(account, command.pack, context)
        case commands.CancelPack():
            subscriptions.cancel_pack(account, command.pack, context.now_ms)
        case commands.GrantData():
            goodwill.grant(account, command.bytes)
        case commands.AdjustUsage():
            adjustments.adjust_usage(account, command)


def _change_sim(
    account: Account, sim: Sim, command: SimCommand, today: int, context: Context
) -> None:
    match command:
        case commands.RemoveSubscriber():
            membership.remove(account, sim, command.kind, context)
        case commands.SuspendSubscriber():
            membership.set_suspended(account, sim, True)
        case commands.ResumeSubscriber():
            membership.set_suspended(account, sim, False)
        case commands.PortNumber():
            membership.renumber(sim, command.to, context)
            if account.is_main(sim):
                subscriptions.end_options(account, "main-number-ported", today)
        case commands.SetLimit():
            subscriptions.set_limit(account, sim, command)
        case commands.SetOverride():
            subscriptions.set_override(account, sim, command, context.now_ms)
        case commands.RemoveAlias():
            gone = commands.aliases_in(command)
            sim.aliases = tuple(alias for alias in sim.aliases if alias not in gone)
        case commands.AddAlias():
            membership.add_aliases(sim, commands.aliases_in(command), context)


def _conclude(account: Account, command: Command, context: Context) -> Account:
    calendar, messages = context.catalog.calendar, context.effects.messages
    earlier = len(messages)
    command_ids.keep_with_account(command, account)
    settle_day(account, today_for(account, calendar, context.now_ms))
    find_edges(account, calendar, context.now_ms)
    review(account, calendar, context.now_ms, command.kind, context.effects)
    if isinstance(command, commands.OpenAccount) and command.moving_in:
        messages[earlier:] = [each for each in messages[earlier:] if isinstance(each, Decision)]
    return account
