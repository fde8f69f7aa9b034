"""The run's catalogue, as files for the workers and as editions for the replay."""

import re
import shutil
from pathlib import Path

from enforcer.catalog.loading import bundled_config, load_catalog
from enforcer.errors import EnforcerError

# The examples have another operator. All traffic is at home, on the APN `internet`.
_FOR_OUR_OPERATOR = {
    '"europe"': '"eu"',
    "europe =": "eu =",
    "GBP": "zł",
    'name = "family"': 'name = "household"',
    'apns = ["sensors"]': "",
}
_FLOOR = re.compile(r'^(floor = ")(\d+)', re.MULTILINE)


class Offers:
    def __init__(self, folder: Path, old_build: Path | None) -> None:
        """An old build's own catalogue, or else ours with the examples."""
        self.folder = folder
        self._floors_doubled = False
        if old_build:
            installed = old_build / "enforcer/config"
            shutil.copytree(installed if installed.is_dir() else old_build / "config", folder)
        else:
            self.write_ours()
        self.catalog = load_catalog(folder)
        self.catalog.edition.timeline = [self.catalog.edition]

    def write_ours(self) -> None:
        shutil.copytree(bundled_config(), self.folder, dirs_exist_ok=True)
        for example in _examples().glob("*.toml"):
            text = example.read_text()
            for theirs, ours in _FOR_OUR_OPERATOR.items():
                text = text.replace(theirs, ours)
            (self.folder / "offers" / f"example-{example.name}").write_text(text)

    def write_other_floors(self) -> None:
        """Slowed SIMs change speed, and no byte is rated otherwise, whenever a worker notices."""
        self.write_ours()
        self._floors_doubled = not self._floors_doubled
        if self._floors_doubled:
            for offer in self.folder.glob("offers/*.toml"):
                doubled = _FLOOR.sub(lambda it: f"{it[1]}{2 * int(it[2])}", offer.read_text())
                offer.write_text(doubled)

    def take_up(self, now: int) -> None:
        """Puts the files in force for the replay, as a reload does for a worker."""
        catalog, timeline = load_catalog(self.folder), self.catalog.edition.timeline
        catalog.edition.since_seconds = max(now, timeline[-1].since_seconds + 1)
        catalog.edition.timeline = timeline
        timeline.append(catalog.edition)
        self.catalog = catalog


def _examples() -> Path:
    """A compiled build lies in its checkout, and has no examples itself."""
    for place in (*Path(__file__).parents, Path.cwd()):
        if (folder := place / "examples/offers").is_dir():
            return folder
    raise EnforcerError("a fault run needs examples/offers, so start it in a checkout")
