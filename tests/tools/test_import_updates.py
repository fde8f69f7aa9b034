"""A second run's differences and `--update`, against the engine alone."""

from datetime import datetime

import msgspec
import pytest
from support.engine import GB, MAIN, SECOND, THIRD, UNIT, World, told
from support.import_files import CATALOG, read_content

from enforcer.catalog.days import to_ms
from enforcer.erasure.histories import names_beside
from enforcer.rating.context import Context
from enforcer.store.history import command_entry, decode_entry
from enforcer.wire.commands import read_command
from enforcer.wire.differences import Comparison, has_same_source
from enforcer.wire.views import account_view


class Importer(World):
    def __init__(self, folder):
        super().__init__(start="2025-06-20 09:00")
        self.folder = folder

    def _read(self, cells):
        rows = [{"account": "a", "plan": "internet-xs", "subscriber": MAIN} | cells]
        rows += [{"account": "a", "subscriber": it} for it in rows[0].pop("others", ())]
        lines = [rows[0], *([row.get(name, "") for name in rows[0]] for row in rows)]
        reading = read_content(self.folder, "\n".join(map("\t".join, lines)))
        assert reading.mistakes == []
        [command] = msgspec.json.decode(msgspec.json.encode(reading.whole_commands))
        return command, [column.target for column in reading.layout.columns]

    def move_in(self, cells):
        self.do(**self._read(cells)[0])
        return self

    def compare(self, cells, opening_usage=False, holders=()):
        command, columns = self._read(cells)
        now_ms = to_ms(datetime.fromisoformat(self.now))
        account, opening = self.engine.accounts["a"], read_command(command, CATALOG)
        context = Context(CATALOG, now_ms, (), {})
        comparison = Comparison(account, opening, columns, dict(holders), context)
        comparison.compare_balances(opening_usage)
        comparison.is_same = has_same_source(account, opening, CATALOG.calendar.day_of(now_ms))
        return comparison

    def update(self, cells, **options):
        """Sends it twice. Gives the output, and the fields that could not be applied."""
        comparison, output = self.compare(cells, **options), []
        if update := comparison.finished_update():
            command = msgspec.json.decode(msgspec.json.encode(update))
            output, view = self.do(**command), self.view()
            assert (self.do(**command), self.view()) == ([], view)
        left = [each.field for each in comparison.differences if each.obstacle]
        assert [each.field for each in self.compare(cells, **options).differences] == left
        return output, left

    def view(self):
        return account_view(self.engine.accounts["a"])


OLD = {"activated": "2024-01-15"}


@pytest.mark.parametrize(
    ("first", "corrected"),
    [
        ({}, OLD),
        (OLD | {"cycle_day": "1"}, OLD | {"cycle_day": "15"}),
        (OLD | {"cycle_day": "15"}, OLD | {"cycle_day": ""}),
        ({}, {"plan": "internet-l", "option.bundle": "T"}),
        ({"options": "bundle; streaming-10gb"}, {"options": "bundle"}),
        (OLD | {"used.base": "45"}, OLD | {"used.base": "45 GB"}),
        ({"used.base": "5 GB"}, {"used.base": ""}),
        ({}, {"plan": "firma-40", "contract_months": "36", "used.contract": "1 GB"}),
        ({"plan": "ja-50"} | OLD, {"plan": "ja-50", "discount": "20 zł", "Roaming": "1 GB"} | OLD),
        ({"plan": "ja-50"}, {"plan": "ja-80", "option.free-months": "N"}),
        (OLD | {"used": "60 GB"}, OLD | {"used": "60 GB", "packs": "extra-25gb"}),
        (OLD | {"used": "60 GB", "packs": "extra-25gb"}, OLD | {"used": "40 GB", "packs": ""}),
        ({"imsi": "260010000000001"}, {"imsi": "260010000000002", "Status": "zawieszony"}),
        ({"plan": "dwusim-55"}, {"plan": "dwusim-55", "others": [SECOND], "user_name": "u"}),
    ],
)
def test_a_corrected_account_is_as_if_it_had_been_opened_so(tmp_path, first, corrected):
    world = Importer(tmp_path).move_in(first)
    assert world.compare(corrected).differences
    assert world.update(corrected)[1] == []
    assert world.view() == Importer(tmp_path).move_in(corrected).view()
    assert (world.compare(corrected).is_same, world.compare(first).is_same) == (True, False)


def test_an_update_passes_through_no_wrong_speed(tmp_path):
    world = Importer(tmp_path).move_in(OLD | {"plan": "internet-s", "used.base": "80 GB"})
    assert world.update(OLD | {"used.base": "8 GB"}) == ([], [])
    assert told(world.update(OLD | {"used.base": "50 GB"})[0]) == ["1mbps", "throttled"]


def test_usage_that_was_rated_since_stays(tmp_path):
    world = Importer(tmp_path).move_in({"used.base": "10 GB"})
    world.use(UNIT)
    assert world.compare({"used.base": "10 GB", "cycle_day": "1"}).differences == []
    assert world.update({"used.base": "4 GB"})[1] == []
    assert world.landed() == {"base": 4 * GB + UNIT}
    assert world.update({"used.base": "6 GB"})[1] == ["used.base"]  # it may be a later reading
    assert world.update({"used.base": "6 GB"}, opening_usage=True)[1] == []
    assert world.landed() == {"base": 6 * GB + UNIT}


def test_usage_is_left_alone_if_what_was_brought_is_not_known(tmp_path):
    world = Importer(tmp_path)
    world.open("internet-xs", used={"base": GB})
    world.use(UNIT)
    assert world.update({"used.base": "2 GB"}, opening_usage=True)[1] == ["used.base"]


def test_last_periods_usage_is_not_charged_to_this_one(tmp_path):
    world = Importer(tmp_path).move_in({"used.base": "10 GB"})
    world.at("2025-07-02 09:00")
    world.status()
    assert world.update({"used.base": "10 GB", "contract_months": "12"})[1] == []
    assert world.update({"used.base": "11 GB"})[1] == ["used.base"]
    assert world.landed() == {}


@pytest.mark.parametrize(
    ("first", "day", "is_lapsed"), [({}, "07-02", False), ({"used.base": "9 GB"}, "08-02", True)]
)
def test_an_old_files_usage_and_packs_are_never_charged(tmp_path, first, day, is_lapsed):
    world = Importer(tmp_path).move_in(first | {"others": [SECOND]})
    world.at(f"2025-{day} 09:00")
    world.status()
    cells = {"used.base": "9 GB", "packs": "extra-25gb"}
    assert [each.lapsed for each in world.compare(cells).differences] == [is_lapsed] * 3
    assert world.update(cells)[1] == [f"SIM {SECOND}", "pack.extra-25gb", "used.base"]
    assert world.landed() == {}


def test_a_pack_is_never_bought_twice_and_one_bought_here_stays(tmp_path):
    world = Importer(tmp_path).move_in({})
    world.buy()
    for count, packs in (("1", 1), ("0", 1), ("2", 2)):
        world.update({"pack.extra-25gb": count})
        assert world.sizes()["extra-25gb"] == packs * 25 * GB


@pytest.mark.parametrize(
    ("cells", "left"),
    [
        ({}, [f"SIM {SECOND}"]),
        ({"others": ["48100000009"]}, [f"SIM {SECOND}", "SIM 48100000009"]),
        ({"others": [SECOND, THIRD]}, [f"SIM {THIRD}"]),
        ({"subscriber": SECOND, "others": [MAIN]}, ["the main SIM"]),
    ],
)
def test_no_sim_is_removed_or_moved(tmp_path, cells, left):
    world = Importer(tmp_path).move_in({"others": [SECOND]})
    corrected = cells | {"cycle_day": "5"}
    assert world.update(corrected, holders={THIRD: "b"})[1] == left
    assert [sim.subscriber for sim in world.view().subscribers] == [MAIN, SECOND]
    assert (world.view().cycle_day, world.compare(corrected).is_same) == (5, False)


@pytest.mark.parametrize(
    ("fields", "error"),
    [
        ({"used": {"nothing": 1}}, "invalid"),
        ({"packs": {"nothing": 1}}, "unknown_pack"),
        ({"options": {"nothing": True}}, "unknown_option"),
        ({"subscribers": [SECOND]}, "conflict"),
        ({"sims": [{"subscriber": THIRD}]}, "unknown_subscriber"),
    ],
)
def test_a_refused_update_changes_nothing(tmp_path, fields, error):
    world = Importer(tmp_path).move_in({})
    world.open("ja-50", [SECOND], "b")
    before = world.view()
    assert world.refusal("update_account", account="a", plan="ja-50", **fields) == error
    assert world.view() == before


def test_an_erasure_finds_the_aliases_in_an_updates_history():
    sims = [{"subscriber": MAIN, "user_name": "ola"}, {"subscriber": SECOND, "user_name": "jan"}]
    command = read_command({"type": "update_account", "account": "a", "sims": sims}, CATALOG)
    entry = command_entry(0, command, "")
    assert names_beside(MAIN, [(entry, decode_entry(entry))]) == {"user_name:ola"}
