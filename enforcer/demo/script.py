"""The demo's script, which is data because it names plans."""

from typing import Any

from msgspec import Struct, field

from enforcer.catalog.loading import bundled_config
from enforcer.catalog.schema import Size
from enforcer.catalog.units import parse_size
from enforcer.files.tables import convert, read_toml


class Household(Struct):
    account: str
    plan: str
    sims: dict[str, Size]  # each number, with what it uses in a step
    options: dict[str, bool] = field(default_factory=dict)


class Cue(Struct):
    step: int
    text: str
    rats: dict[str, str] = field(default_factory=dict)
    command: dict[str, Any] | None = None


class Script(Struct):
    steps: int
    staying_appetite: Size
    invitation: str
    households: list[Household]
    cues: list[Cue]


def load_script() -> Script:
    path = bundled_config() / "demo.toml"
    return convert(read_toml(path), Script, str(path), {Size: parse_size})
