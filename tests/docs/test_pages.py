"""What can be checked of the manual without running it."""

import re

import pytest
import typer
from support import manual

from enforcer.cli.main import app

every_page = pytest.mark.parametrize("page", manual.pages(), ids=lambda page: page.name)


def test_the_readme_lists_every_page_once():
    assert sorted(manual.pages()[1:]) == sorted((manual.ROOT / "docs").glob("*.md"))


@every_page
def test_links_lead_to_a_file_and_a_heading(page):
    def leads_somewhere(link):
        path, _, anchor = link.partition("#")
        target = page.parent / path if path else page
        return target.exists() and (not anchor or anchor in manual.sections(target))

    local = [link for link in manual.links(page) if "://" not in link]
    assert [link for link in local if not leads_somewhere(link)] == []


@every_page
def test_commands_are_in_blocks_that_the_walk_through_sees(page):
    for block in manual.blocks(page):
        assert block.language not in ("bash", "shell", "console"), f"{block.place}: write sh"
        if block.language == "sh":
            assert manual.commands(block), block.place


def test_every_subcommand_and_flag_that_is_named_exists():
    flags = {
        name: {"--help", *(flag for each in command.params for flag in each.opts)}
        for name, command in typer.main.get_command(app).commands.items()
    }
    named = [
        (page.name, name, flag)
        for page in manual.pages()
        for name, rest in re.findall(
            r"(?:^ *|`)enforcer ([a-z][a-z-]+)([^`#|\n]*)", _code(page), re.M
        )
        for flag in ["--help", *re.findall(r" (--[\w-]+)", rest)]
    ]
    assert len(named) > 100
    assert [each for each in named if each[2] not in flags.get(each[1], ())] == []


def _code(page):
    shell = [block.text for block in manual.blocks(page) if block.language == "sh"]
    return "\n".join([*shell, *re.findall(r"`[^`\n]+`", manual.prose(page))])
