"""What an editor shows for each key of an offer file. docs/tariffs.md has the full rules."""

from typing import Final

from enforcer.catalog import schema

_CONDITIONS: Final = {
    "rats": "It holds only on these radios. Default: all.",
    "option": "It exists only while this option is on.",
    "hours": "It holds only in this daily span on the operator's clock, without its end.",
    "weekdays": "It holds only on these days. With hours, the day is that on which the span began.",
    "zones": 'Where it holds: "home", and zones of zones.toml. Default: home only.',
    "with_pack": "It holds only while a purchase of this pack is valid, even an empty one.",
}
_UNLESS_OPTION: Final = "It exists only while this option is off."

DESCRIPTIONS: Final[dict[type, dict[str, str]]] = {
    schema.Offer: {
        "name": "The offer's name, unique in the catalogue.",
        "title": "The offer's title, for people.",
        "unit": "Traffic is charged in started units of this size.",
        "buckets": "Allowances, packs and rollovers, in the order in which they are drawn.",
        "plans": "The plans, by names that are unique in the catalogue.",
        "illustrative": "Marks the offer as an example wherever plans are listed.",
        "plan_changes": "Whether an account may move between the offer's plans.",
        "apns": "The APNs that the offer covers. Default: all.",
        "excluded_apns": "APNs whose traffic is out of plan.",
        "free_services": "Services that are zero-rated at home.",
        "out_of_plan_services": "Services that are left to billing.",
        "floor": "The speed when no bucket has room. It holds at home only.",
        "floors": "Floors with conditions. The first that fits wins over floor.",
        "options": "Switches that an account can have, by name.",
        "roaming": "A share of one bucket in a zone abroad, with a surcharge past it.",
        "period": "Periods of 1 to 366 days, from the activation date. Default: a month.",
        "limits": "Counts that slow or block a SIM once they reach a size.",
        "notices": "Texts that replace those of notices.toml, by language.",
    },
    schema.PlanRule: {
        "sizes": "The sizes of buckets and limits on this plan, by name.",
        "speeds": "The speeds of buckets and limits on this plan, by name.",
        "defaults": "The defaults of options on this plan, by name.",
        "additional_sims": "How many SIMs share the pool with the main one.",
        "floor": "The floor on this plan, in place of the offer's.",
        "fee": "The fee that sizes the roaming cap. Required in an offer with [roaming].",
    },
    schema.BucketRule: {
        **_CONDITIONS,
        "name": "The bucket's name, by which plans, commands and statuses know it.",
        "size": "Required unless every plan gives one. On a rollover it is an optional ceiling.",
        "speed": "The speed while this bucket is in use. Default: full.",
        "unless_option": _UNLESS_OPTION,
        "prorated": "Whether its size follows the days of the period for which it holds.",
        "pack": "Whether it must be bought. Each purchase adds its size.",
        "contract_months": "Only accounts with this term have it, once for the whole term.",
        "service": "It takes only this service's traffic, whose excess is out of plan.",
        "main_sim_only": "With service: the other SIMs' traffic of the service is ordinary.",
        "free_before": "With service: that traffic is free before this date.",
        "adjustment": "Another size while an option is on.",
        "services": "It takes only these services' traffic, whose excess goes to later buckets.",
        "lasts": (
            'A plain bucket renews every "1 period" (the default), "1 day" or "1 week". On a pack '
            "or rollover it is the life of each lot, where the present day, week or period is the "
            "first."
        ),
        "again": "Whether a further purchase runs apart, waits its turn, or takes in what is left.",
        "auto": "Traffic buys this pack, so many times a period, or so many lots at a time.",
        "rollover_of": "The buckets whose unused data it takes when their window ends.",
        "lost_on": "The change of plan that empties this rollover.",
        "size_per_sim": "Added to the size for each SIM that has a place in the pool.",
        "alerts": "Marks that raise a notice: a share used, an amount left, or hours to go.",
    },
    schema.Adjustment: {
        "option": "The option that brings it.",
        "size": "The size to use instead. Default: the plan's.",
        "times": "A whole number that multiplies the size.",
        "first_periods": "It holds only up to this period of the account. Default: always.",
    },
    schema.FloorRule: {**_CONDITIONS, "speed": "The speed when no bucket has room."},
    schema.LimitRule: {
        **_CONDITIONS,
        "name": "The limit's name. It differs from every bucket's and from \"roaming\".",
        "speed": "The most that a SIM gets once the count has reached the size.",
        "size": 'Bytes, or money with prices. "0 B" always holds. With none it only counts.',
        "unless_option": _UNLESS_OPTION,
        "counts": (
            "Where the counted bytes land: buckets, throttled, free, out_of_plan or surcharged. "
            "Default: every bucket and throttled."
        ),
        "per_sim": "Whether each SIM has its own count, and can be given its own size.",
        "lasts": 'The window that it counts: "1 period" (the default), "1 day" or "1 week".',
        "past_days": "In place of lasts: it counts this many whole days before today.",
        "applies": "A daily span outside which it counts but slows nobody.",
        "prices": "The price of a GB in each of its zones. Its sizes are then money.",
        "alerts": "Marks that raise a notice: a share used, or an amount left.",
    },
    schema.OptionRule: {
        "turns_on": "When an order to turn it on takes effect.",
        "turns_off": "When an order to turn it off takes effect.",
        "default": "Its value until one is chosen.",
        "plans": "The plans that offer it. Default: all.",
        "ends_after_days": 'It ends this many days after activation. Needs turns_on = "never".',
        "ends_on": "Events that turn it off.",
    },
    schema.Roaming: {
        "zone": "A zone of zones.toml.",
        "bucket": "The bucket that is drawn there. Every account must have it.",
        "unit": "The charging unit in the zone.",
        "surcharge": "The price of data past the cap.",
        "surcharge_per": "The size that the surcharge buys.",
        "caps": "Steps with rising fees. The last that the fee paid reaches gives the cap.",
        "fee_discounts": "Money taken off the fee while an option is on, by option.",
        "fee_waiver": "An option that makes the fee zero in the first months.",
        "surcharged_shrinks_bucket": "Whether surcharged bytes also come off the bucket's size.",
        "speed_past_cap": "The speed in the zone once the cap is used up. Default: full.",
    },
    schema.CapStep: {"fee": "The least fee paid for this step.", "cap": "The cap at that fee."},
    schema.FeeWaiver: {
        "option": "The option that brings it.",
        "months": "For how many months after activation.",
        "periods_that": "Whether a period must end, or only start, within those months.",
    },
    schema.OfferTexts: {
        "throttled": "For a slowed SIM. It may use $speed, $until, $until_time and $pack_offer.",
        "pack_offer": "What $pack_offer stands for. It may use $packs.",
        "roaming_80": "At 80% of the roaming cap. It may use $cap and $until.",
        "roaming_100": "When the roaming cap is used up. It may use $cap and $until.",
        "blocked": "For a blocked SIM. It may use $until, $until_time and $pack_offer.",
        "alert": "For a mark of alerts. It may use $name, $mark and $sim.",
        "pack_added": "For an automatic purchase. It may use $name, $count, $size and $sim.",
    },
}
