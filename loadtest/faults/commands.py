"""The commands that billing and care send for a customer. Some are refused, as in the replay."""

from typing import TYPE_CHECKING

from enforcer.catalog.days import to_date
from enforcer.wire.values import time_text
from loadtest.population import Json

if TYPE_CHECKING:
    from loadtest.faults.customers import Customer

_MOST_GUESTS = 2
_SPEEDS = ("full", "blocked", "3 Mb/s", {"down": "full", "up": "200 kb/s"}, None, None, None)


async def send_one(customer: "Customer") -> None:
    account, network = customer.account, customer.account.network
    choices = _of_billing(customer) + _of_numbers(customer)
    if not network.site.is_upgrading:
        choices += _of_care(customer)
    command = customer.rng.choice(choices)
    if command["type"] == "add_subscriber":
        vacant = network.vacant_numbers
        command["subscriber"] = vacant.popleft() if vacant else next(network.unused_numbers)
    elif command["type"] == "port_number":
        command["to"] = next(network.unused_numbers)
    if await account.command(command):
        if command["type"] == "add_subscriber":
            customer.guests.append(command["subscriber"])
        elif command["type"] == "remove_subscriber":
            customer.guests.remove(command["subscriber"])


def _of_billing(customer: "Customer") -> list[Json]:
    rng, name = customer.rng, customer.account.name
    terms = customer.account.replay.accounts[name].period.terms
    plan, sim = terms.plan, rng.choice(customer.own_numbers)
    commands: list[Json] = [
        {"type": "buy_pack", "account": name, "pack": bucket.name}
        for bucket in terms.buckets
        if bucket.is_pack and not bucket.is_automatic
    ] * 2
    if len(plan.offer.plans) > 1 and plan.offer.plan_changes:
        other = rng.choice(list(plan.offer.plans))
        commands.append({"type": "change_plan", "account": name, "plan": other})
    if plan.options:
        option = {"option": rng.choice(list(plan.options)), "enabled": rng.random() < 0.5}
        commands.append({"type": "set_option", "account": name, **option})
    for limit in terms.limits:
        if limit.per_sim:
            size = rng.choice(("off", "default", 0, customer.large_bytes() // 4))
            commands += [
                {"type": "set_limit", "subscriber": sim, "limit": limit.name, "size": size}
            ] * 2
    return commands


def _of_numbers(customer: "Customer") -> list[Json]:
    rng, guests = customer.rng, customer.guests
    commands: list[Json] = [{"type": "port_number", "subscriber": rng.choice(customer.own_numbers)}]
    if len(guests) < _MOST_GUESTS:
        commands.append({"type": "add_subscriber", "account": customer.account.name})
    if guests:
        commands.append({"type": "remove_subscriber", "subscriber": rng.choice(guests)})
    return commands


def _of_care(customer: "Customer") -> list[Json]:
    rng, site, view = customer.rng, customer.account.network.site, customer.account.view()
    assert view
    named, sim = {"account": view["account"]}, rng.choice(customer.own_numbers)
    period = rng.choice(("current", "current", "previous"))
    shown = view["previous_period" if period == "previous" else "period"] or view["period"]
    bucket = rng.choice([*shown["buckets"], {"name": "throttled", "used": shown["throttled"]}])
    change = rng.choice((-bucket["used"] // 2, -bucket["used"], customer.large_bytes())) or 1
    adjustment = {"bucket": bucket["name"], "bytes": change, "period": period}
    until = rng.choice((None, time_text(1000 * (site.clock.next_stop() - 1800))))
    override = {"speed": (speed := rng.choice(_SPEEDS)), "until": speed and until}
    commands: list[Json] = [
        {"type": "grant_data", **named, "bytes": customer.large_bytes()},
        {"type": "adjust_usage", **named, **adjustment},
        {"type": "set_override", "subscriber": sim, **override},
    ] * 2
    terms = customer.account.replay.accounts[view["account"]].period.terms
    if packs := [each.name for each in terms.buckets if each.is_pack]:
        commands.append({"type": "cancel_pack", **named, "pack": rng.choice(packs)})
    activated = str(to_date(site.clock.today() - rng.randint(0, 400)))
    correction = rng.choice(({"activated": activated}, {"cycle_day": rng.randint(1, 31)}))
    plan = rng.choice([*rng.choice(site.offers.catalog.offers).plans])
    seldom: list[Json] = [
        {"type": "correct_account", **named, **correction},
        {"type": "change_plan", **named, "plan": plan, "force": True},
        {"type": "close_account", **named},
    ]
    return [*commands, rng.choice(seldom)]
