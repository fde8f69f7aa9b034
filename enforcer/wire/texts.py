"""The texts of a notice, in every language: the offer's own, or else those of notices.toml."""

from functools import lru_cache
from string import Template

from enforcer.catalog.days import to_date
from enforcer.catalog.model import Catalog
from enforcer.catalog.schema import Name
from enforcer.catalog.terms import Plan
from enforcer.catalog.units import size_text, speed_text
from enforcer.rating.events import Notice

# Another worker's newer offers may raise a kind for which this worker's files have no text yet.
_STAND_INS = {
    "blocked": "Data is stopped until $until $until_time.",
    "alert": "$name: $mark",
    "pack_added": "$name: $count x $size",
}


def texts_of(notice: Notice, catalog: Catalog) -> dict[Name, str]:
    return _texts(
        catalog,
        notice.plan,
        notice.kind,
        notice.until_ms,
        notice.speed.down_bps or notice.speed.up_bps,
        notice.size_bytes,
        tuple(notice.pack_sizes_bytes),
        (notice.name, notice.mark, notice.count, notice.reporter),
    )


@lru_cache(maxsize=1024)
def _texts(
    catalog: Catalog,
    plan: Plan,
    kind: str,
    until_ms: int,
    speed_bps: int,
    size_bytes: int,
    pack_sizes_bytes: tuple[int, ...],
    subject: tuple[str, str, int, str],
) -> dict[Name, str]:
    """Many subscribers get the same."""
    kilobyte, last_second_ms = catalog.operator.kilobyte, max(0, until_ms - 1000)
    last_day = to_date(catalog.calendar.day_of(last_second_ms))
    packs = ", ".join([size_text(size, kilobyte) for size in pack_sizes_bytes])
    values = dict(zip(("name", "mark", "count", "sim"), subject, strict=True))
    values["speed"] = speed_text(speed_bps)
    values["until_time"] = catalog.calendar.time_of_day(last_second_ms)
    values["cap"] = values["size"] = size_text(size_bytes, kilobyte)
    return {
        language: _template(catalog, plan, language, kind).substitute(
            values,
            until=last_day.strftime(texts.date_format),
            pack_offer=packs
            and _template(catalog, plan, language, "pack_offer").substitute(packs=packs),
        )
        for language, texts in catalog.notices.languages.items()
    }


def _template(catalog: Catalog, plan: Plan, language: Name, kind: str) -> Template:
    for texts in (plan.offer.notices.get(language), catalog.notices.languages[language]):
        if (text := getattr(texts, kind, None)) is not None:
            return Template(text)
    return Template(_STAND_INS[kind])
