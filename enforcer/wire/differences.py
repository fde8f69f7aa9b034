"""How an open account differs from an opening, and the update that would remove the differences.

A field is compared only if the opening's file has a column for it, and an empty cell then means
the default, as it did at the opening. Usage and packs are compared with what the account brought.
"""

from collections.abc import Collection, Mapping

from msgspec import UNSET, Struct

from enforcer.catalog.days import to_date
from enforcer.catalog.units import exact_size_text, money_text
from enforcer.rating import balances, command_ids, updates
from enforcer.rating.balances import LOTS, PACK
from enforcer.rating.commands import OpenAccount, OpeningSim, UpdateAccount, aliases_in
from enforcer.rating.context import Context
from enforcer.rating.state import Account, Sim

_ENDED = "the period in which it moved in has ended"


class Difference(Struct, omit_defaults=True):
    field: str
    account: str  # these two are for people
    file: str
    obstacle: str | None = None  # why no update can remove it
    lapsed: bool = False  # the account is too old to tell, so the file may well be unchanged


def has_same_source(account: Account, opening: OpenAccount, today: int) -> bool:
    """Whether this very opening was the last to open or update the account."""
    for period in (account.period, account.previous):
        if period and period.brought and updates.SOURCE in period.brought:
            return period.brought[updates.SOURCE] == updates.digest_of_source(opening.id or "")
    return command_ids.is_repeat(opening, account, None, today)


class Comparison:
    """`columns` are such as `cycle_day`, `options.e-invoice`, or `options` for all of them.

    `holders` gives the account of each number and alias that is in another one.
    Raises the Refusal that the opening would meet.
    """

    def __init__(
        self,
        account: Account,
        opening: OpenAccount,
        columns: Collection[str],
        holders: Mapping[str, str],
        context: Context,
    ) -> None:
        self.differences: list[Difference] = []
        self.update = UpdateAccount(account.id)
        self._account, self._opening, self._columns = account, opening, columns
        self._holders, self._context = holders, context
        self._opened_day = context.catalog.calendar.day_of(account.opened_ms)
        self._is_old = self._opened_day < (account.previous or account.period).first_day
        self._wanted = updates.trial_opening(account, self._as_stated(), context)
        self._compare_terms()
        self._compare_options()
        self._compare_sims()

    def _states(self, field: str, key: str = "") -> bool:
        return field in self._columns or f"{field}.{key}" in self._columns

    def _as_stated(self) -> UpdateAccount:
        opening, plan = self._opening, self._context.catalog.plans.get(self._opening.plan)
        stated = UpdateAccount(opening.account, opening.plan, opening.activated)
        if opening.cycle_day is not UNSET:
            stated.cycle_day = opening.cycle_day
        elif self._states("cycle_day") and plan and not plan.period_days:
            stated.cycle_day = 1
        if self._states("contract_months"):
            stated.contract_months = opening.contract_months
        if self._states("discount"):
            stated.discount = opening.discount
        if plan:
            names = [name for name in plan.options if self._states("options", name)]
            stated.options = {name: plan.default(name) for name in names} | opening.options
        names = [name for name in balances.packs_of(self._account) if self._states("packs", name)]
        stated.used, stated.packs = opening.used, dict.fromkeys(names, 0) | opening.packs
        return stated

    def _note(self, field: str, ours: object, theirs: object, obstacle: str | None = None) -> bool:
        """Returns whether the update is to apply it."""
        self.differences.append(Difference(field, str(ours), str(theirs), obstacle))
        return obstacle is None

    def _compare_terms(self) -> None:
        ours, theirs, update = self._account, self._wanted, self.update
        currency = self._context.catalog.operator.currency
        if (plan := ours.period.terms.plan.name) != self._opening.plan:
            update.plan = self._opening.plan
            self._note("plan", plan, update.plan)
        if ours.activated_day != theirs.activated_day:
            update.activated = to_date(theirs.activated_day)
            self._note("activated", to_date(ours.activated_day), update.activated)
        if ours.cycle_day != theirs.cycle_day and not theirs.period.terms.plan.period_days:
            update.cycle_day = theirs.cycle_day
            self._note("cycle_day", ours.cycle_day, theirs.cycle_day)
        if ours.contract_months != theirs.contract_months:
            update.contract_months = theirs.contract_months
            self._note("contract_months", ours.contract_months, theirs.contract_months)
        if ours.discount != theirs.discount:
            update.discount = theirs.discount
            self._note("discount", *(money_text(it.discount, currency) for it in (ours, theirs)))

    def _compare_options(self) -> None:
        terms, wanted = self._account.period.terms, self._wanted.period.terms
        ordered = {order.option: order.enabled for order in self._account.orders}
        on_now = wanted.plan.terms(terms.chosen).options_on
        for name in wanted.plan.options:
            is_on = name in wanted.options_on
            is_met = is_on in (name in on_now, ordered.get(name))
            if self._states("options", name) and not is_met:
                self.update.options[name] = is_on
                self._note(f"option.{name}", _answer(not is_on), _answer(is_on))

    def _compare_sims(self) -> None:
        account, numbers = self._account, self._opening.subscribers
        members = {sim.number: sim for sim in account.sims}
        unlisted = sorted(members.keys() - numbers)
        for number in unlisted:
            obstacle = "an import removes no SIM; list it, or use remove_subscriber or port_number"
            self._note(f"SIM {number}", "in the account", "no such row", obstacle)
            self.differences[-1].lapsed = self._is_old
        given = {sim.subscriber: sim for sim in self._opening.sims}
        for number in numbers:
            sim = members.get(number)
            if sim is None and not self._add_sim(number, bool(unlisted)):
                continue
            self._compare_sim(sim or Sim(number, []), given.get(number) or OpeningSim(number))
        main = account.sims[0].number if account.has_main_sim else "none"
        if main != numbers[0] and main not in unlisted:
            self._note("the main SIM", main, numbers[0], "close the account and import it again")

    def _add_sim(self, number: str, may_be_a_new_number: bool) -> bool:
        where, obstacle = "not in the account", None
        if number in self._holders:
            where, obstacle = f"in account {self._holders[number]!r}", "an import moves no SIM"
        elif may_be_a_new_number:
            obstacle = "it may be the new number of a SIM that the file lacks"
        if is_added := self._note(f"SIM {number}", where, "it here", obstacle):
            self.update.subscribers.append(number)
        return is_added

    def _compare_sim(self, sim: Sim, given: OpeningSim) -> None:
        change = OpeningSim(sim.number, suspended=sim.suspended)
        if self._states("suspended") and sim.suspended != given.suspended:
            change.suspended = given.suspended
            self._note(
                f"suspended of {sim.number}", *map(_answer, (sim.suspended, given.suspended))
            )
        for name in (name for name in aliases_in(given) if name not in sim.aliases):
            kind, _, value = name.partition(":")
            had = [it.partition(":")[2] for it in sim.aliases if it.startswith(kind)]
            obstacle = "the SIM has several; use add_alias" if len(had) > 1 else None
            if name in self._holders or self._account.find(name):
                obstacle = "it is another SIM's; use remove_alias"
            if self._note(f"{kind} of {sim.number}", ", ".join(had) or "none", value, obstacle):
                setattr(change, kind, value)
        if aliases_in(change) or change.suspended != sim.suspended:
            self.update.sims.append(change)

    def compare_balances(self, opening_usage: bool) -> None:
        """With `opening_usage`, a higher figure is a correction and not a later reading."""
        account = self._account
        brought, obstacle = balances.brought_by(account, self._context.catalog.calendar), None
        earlier = account.previous.brought if account.previous else None
        has_ended = bool(earlier) or self._opened_day < account.period.first_day
        if brought is None:
            obstacle = "what it was opened with is not known; use a command"
        elif has_ended and not brought.keys() - {updates.SOURCE}:
            brought, obstacle = earlier or {}, _ENDED
        first = len(self.differences)
        self._compare_packs(brought or {}, obstacle)
        self._compare_usage(brought or {}, obstacle, opening_usage)
        lots = self._opening.lots
        is_stated = any(column.startswith("lots") for column in self._columns)
        if is_stated and brought is not None and balances.digest_of(lots) != brought.get(LOTS, 0):
            obstacle = "use buy_pack, cancel_pack or adjust_usage"
            self._note("lots", "as it was opened", "others", obstacle)
        for each in self.differences[first:]:
            each.lapsed = self._is_old and each.obstacle is not None

    def _compare_packs(self, brought: Mapping[str, int], obstacle: str | None) -> None:
        present = balances.packs_of(self._account)
        for name in sorted({*present, *self._opening.packs}):
            count, had = self._opening.packs.get(name, 0), present.get(name, 0)
            at_opening = brought.get(PACK + name, 0)
            if not self._states("packs", name) or count == at_opening or at_opening < count <= had:
                continue
            if count != had and self._note(f"pack.{name}", had, count, obstacle):
                self.update.packs[name] = count

    def _compare_usage(
        self, brought: Mapping[str, int], obstacle: str | None, opening_usage: bool
    ) -> None:
        account, kilobyte = self._account, self._context.catalog.operator.kilobyte
        present, buckets = balances.usage_of(account), account.period.terms.buckets_by_name
        wanted = dict.fromkeys(sorted(present.keys() & brought), 0) | balances.usage_of(
            self._wanted
        )
        for name, size in wanted.items():
            at_opening, used = brought.get(name, 0), present.get(name, 0)
            is_stated = f"used.{name}" in self._columns or size > at_opening
            is_stated |= self._states("used", balances.TOTAL) and (name in buckets or size > 0)
            if not is_stated or size in (at_opening, used):
                continue
            cause, ours = obstacle, exact_size_text(used, kilobyte)
            if obstacle is None and used != at_opening:
                since = exact_size_text(abs(used - at_opening), kilobyte)
                change = "rated since" if used > at_opening else "taken off since"
                ours = f"{exact_size_text(at_opening, kilobyte)} (and {since} {change})"
                if used < at_opening:
                    cause = "it has been adjusted; use adjust_usage"
                elif size > at_opening and not opening_usage:
                    cause = "the file may count that too; if it does not, give --opening-usage"
            if name in buckets and buckets[name].window_days and not self._opened_today():
                cause = "its day has ended; use adjust_usage"
            if self._note(f"used.{name}", ours, exact_size_text(size, kilobyte), cause):
                self.update.used[name] = size

    def _opened_today(self) -> bool:
        return self._opened_day == self._context.catalog.calendar.day_of(self._context.now_ms)

    def finished_update(self) -> UpdateAccount | None:
        obstacles = [each.obstacle for each in self.differences]
        if all(obstacles):
            return None
        # One that leaves a difference must not pass for the file, or the next run would be silent.
        self.update.source = "partial" if any(obstacles) else self._opening.id
        return self.update


def _answer(flag: bool) -> str:
    return "yes" if flag else "no"
