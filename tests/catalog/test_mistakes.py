"""Catalogues with mistakes, and catalogues as people save them.

Each file in bad/ has one mistake, and its first line is how the report of it must begin. It is
added to the shipped offers, or takes the place of the file that its folder is named after.
"""

import shutil
from pathlib import Path

import pytest
from support.command_line import enforcer
from support.engine import edited_catalog, shipped_catalog

from enforcer.catalog.loading import bundled_config, load_catalog
from enforcer.catalog.units import parse_size
from enforcer.errors import EnforcerError, MistakesError

BAD = Path(__file__).parent / "bad"


@pytest.fixture
def folder(tmp_path):
    return shutil.copytree(bundled_config(), tmp_path / "catalog")


def mistakes_in(folder):
    with pytest.raises(MistakesError) as raised:
        load_catalog(folder)
    return raised.value.mistakes


@pytest.mark.parametrize("case", sorted(BAD.glob("*/*.toml")), ids=lambda path: path.stem)
def test_a_mistake_is_reported_with_its_file_key_and_cause(folder, case):
    kind = case.parent.name
    target = folder / ("offers/zz.toml" if kind == "offers" else f"{kind}.toml")
    shutil.copy(case, target)
    expected = case.read_text(encoding="utf-8").splitlines()[0].removeprefix("# ")
    (mistake,) = mistakes_in(folder)
    assert mistake.startswith(f"{target}: {expected}")


def test_check_prints_every_mistake_on_a_line_of_its_own(tmp_path):
    edited_catalog(tmp_path, "offers/ja.toml", '"30 GB", fee = "35.67', '"30 Gb", fee = "35,67')
    shutil.copy(BAD / "offers/no-floor.toml", tmp_path / "offers")
    status, out, err = enforcer("check", tmp_path)
    assert (status, out) == (1, "")
    assert [line.split(": ")[:2] for line in err.splitlines()] == [
        [f"{tmp_path}/offers/ja.toml", "plans.ja-30.sizes.base"],
        [f"{tmp_path}/offers/ja.toml", "plans.ja-30.fee"],
        [f"{tmp_path}/offers/no-floor.toml", "plans.p.floor"],
    ]


def test_missing_files_and_folders_are_named(folder):
    with pytest.raises(EnforcerError, match="none: no such catalogue folder"):
        load_catalog(folder / "none")
    shutil.rmtree(folder / "offers")
    (folder / "notices.toml").unlink()
    assert mistakes_in(folder) == [
        f"{folder}/notices.toml: No such file or directory",
        f"{folder}/offers: holds no .toml file; a catalogue needs an offer",
    ]


@pytest.mark.parametrize(
    ("encoding", "line_end"),
    [("utf-8-sig", "\n"), ("utf-8", "\r\n"), ("utf-16", "\r\n"), ("utf-8", " \n\n\t\n")],
)
def test_files_saved_another_way_are_the_same_catalogue(folder, encoding, line_end):
    for path in folder.rglob("*.toml"):
        path.write_bytes(path.read_text(encoding="utf-8").replace("\n", line_end).encode(encoding))
    (folder / "offers/._ja.toml").write_bytes(b"\x00\x05\x16\x07")  # left by an archiver
    assert load_catalog(folder).version == shipped_catalog().version


def test_a_code_page_is_refused_and_not_guessed(folder):
    path = folder / "offers/internet.toml"
    path.write_bytes(path.read_text(encoding="utf-8").encode("cp1250"))
    assert mistakes_in(folder) == [f"{path}: line 4: not UTF-8; save the file as UTF-8"]


def test_a_changed_value_changes_the_version(tmp_path):
    edited_catalog(tmp_path, "offers/firma.toml", "20 GB", "21 GB")
    assert load_catalog(tmp_path).version != shipped_catalog().version


@pytest.mark.parametrize(
    ("text", "size"),
    [
        ("2.1 GB", 2254857830),
        ("100KB", 102400),
        ("1\u00a0MB", 1048576),
        ("1.9 B", 1),
        ("1 TB", 2**40),
    ],
)
def test_sizes_round_down_to_whole_bytes(text, size):
    assert parse_size(text) == size
