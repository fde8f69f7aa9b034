"""A seeded population over every offer of a catalogue, with pools where a plan has them."""

import random
from dataclasses import dataclass
from typing import Any

from enforcer.catalog.days import to_date
from enforcer.catalog.model import Catalog
from enforcer.catalog.terms import Plan

Json = dict[str, Any]


@dataclass(slots=True)
class Member:
    number: str
    allowance_bytes: int  # its share of what its account can use in a period


@dataclass(slots=True)
class Population:
    openings: list[Json]
    members: list[Member]


def allowance_bytes(plan: Plan) -> int:
    buckets = plan.terms({}).buckets
    return sum(each.size_bytes for each in buckets if not (each.is_pack or each.contract_months))


def make_population(
    catalog: Catalog, sims: int, first_number: int, today: int, seed: int, cycle_day: int = 0
) -> Population:
    """Without a `cycle_day`, they are spread out, and no period ends tonight."""
    rng = random.Random(seed)
    tomorrow = to_date(today + 1).day
    cycle_days = [cycle_day] if cycle_day else [day for day in range(1, 29) if day != tomorrow]
    offers = [[catalog.plans[name] for name in offer.plans] for offer in catalog.offers]
    allowances = {plan: allowance_bytes(plan) for plan in catalog.plans.values()}
    population = Population([], [])
    while (count := len(population.members)) < sims:
        plan = rng.choice(rng.choice(offers))
        size = min(sims - count, rng.randint(1, 1 + plan.rule.additional_sims))
        numbers = [str(first_number + count + place) for place in range(size)]
        population.members += [Member(number, allowances[plan] // size) for number in numbers]
        population.openings.append(
            {
                "type": "open_account",
                "account": f"load-{numbers[0]}",
                "plan": plan.name,
                "subscribers": numbers,
                "activated": str(to_date(today - rng.randint(130, 900))),
                "cycle_day": rng.choice(cycle_days),
                "contract_months": rng.choice((24, 24, 24, 36)),
                "options": {name: True for name in plan.options if rng.random() < 0.1},
            }
        )
    return population
