"""What can be told of the manual without running it. `python -m tests.manual.run` runs its examples."""

import re

import pytest
import typer

from polhode.cli.main import build_app
from polhode.core.version import VERSION
from tests.manual.examples import MARKS, PAGES, ROOT, TUTORIAL, examples_of


@pytest.fixture(scope="module")
def flags():
    program = typer.main.get_command(build_app())
    known = {
        name: {flag for p in command.params for flag in (*p.opts, *p.secondary_opts)} | {"--help"}
        for name, command in program.commands.items()
    }
    return known | {"--version": set()}


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_examples_name_real_commands_and_need_no_private_data(page, flags):
    for example in examples_of(page):
        assert "../shared" not in example.text, example.place
        assert set(example.marks) <= MARKS, example.place
        assert example.marks.get("not run", "a reason"), example.place
        for program, *words in example.commands():
            if program == "polhode":
                used = {word.partition("=")[0] for word in words[1:] if word.startswith("--")}
                assert used <= flags[words[0]], example.place


def test_the_tutorial_skips_nothing_and_installs_this_version():
    examples = examples_of(TUTORIAL)
    assert not [example.place for example in examples if "not run" in example.marks]
    assert f"polhode-{VERSION}-py3-none-any.whl" in examples[0].text


def test_the_glossary_is_in_order():
    terms = re.findall(r"^### (.*)", (ROOT / "docs/glossary.md").read_text(), re.M)
    assert terms and terms == sorted(terms, key=str.lower)
