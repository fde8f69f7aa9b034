"""The README and docs/ as data: pages, sections, links and the commands that a reader types."""

import re
import subprocess
from dataclasses import dataclass
from pathlib import Path

ROOT = Path(__file__).parents[2]
README = ROOT / "README.md"
_FENCE = re.compile(r"^( *)```(\w*)\n(.*?)^\1```\n", re.DOTALL | re.MULTILINE)
_SAVE = re.compile(r"[Ss]ave\s+this\s+as\s+`([^`]+)`")


@dataclass
class Block:
    place: str
    language: str
    text: str
    saved_as: str | None

    @property
    def runs(self):
        return self.language == "sh" and not self.text.startswith("# Needs ")


def read(page):
    return page.read_text(encoding="utf-8")


def prose(page):
    return _FENCE.sub("", read(page))


def links(page):
    return re.findall(r"\]\(([^)\s]+)\)", prose(page))


def pages():
    """The README, and then the pages in the order of its table."""
    table = read(README).partition("\n## Documentation\n")[2]
    return [README, *(ROOT / path for path in re.findall(r"\]\((docs/[\w-]+\.md)\)", table))]


def sections(page):
    """The text under each heading, by the anchor that GitHub gives it."""
    _, *parts = re.split(r"^#+ (.+)$", prose(page), flags=re.MULTILINE)
    found = {}
    for heading, text in zip(parts[::2], parts[1::2], strict=True):
        found.setdefault(re.sub(r"[^\w -]", "", heading.lower()).replace(" ", "-"), text)
    return found


def blocks(page):
    text = read(page)
    for fence in _FENCE.finditer(text):
        indent, language, body = fence.groups()
        before = text[: fence.start()]
        saved = _SAVE.search(before.rstrip().rpartition("\n\n")[2])
        line = before.count("\n") + 1
        body = re.sub(f"^{indent}", "", body, flags=re.MULTILINE)
        yield Block(f"{page.name}:{line}", language, body, saved and saved[1])


def commands(block):
    """Each whole command, with the comment lines that follow it."""
    found, pending = [], ""
    for line in block.text.splitlines(keepends=True):
        if not pending and (line.startswith("#") or line.isspace()):
            if found:
                found[-1] += line
        elif _is_whole(pending := pending + line):
            found.append(pending)
            pending = ""
    assert not pending, f"{block.place}: the shell cannot read {pending!r}"
    return found


def _is_whole(text):
    check = subprocess.run(["bash", "-n"], input=text.encode(), capture_output=True, check=False)
    return not check.stderr and not text.endswith("\\\n")


def unmet_claims(command, output):
    """What `# →` says that the command prints, and it did not. `…` stands for any text."""
    output = " ".join(output.split())
    return [
        claim
        for claim in re.findall(r"# → (.+)", command)
        if not re.search(".*".join(re.escape(part.strip()) for part in claim.split("…")), output)
    ]
