"""The examples of the manual, read from its pages. docs/checks.md explains the marks that may stand above one."""

import re
import shlex
from dataclasses import dataclass
from pathlib import Path

ROOT = Path(__file__).resolve().parents[2]
TUTORIAL = ROOT / "docs" / "tutorial.md"
PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").glob("*.md"))]
LANGUAGES = {"sh", "console", "python", "toml"}  # any other block is output or a picture
MARKS = {"not run", "given", "afterwards", "keeps running", "needs the wheel"}
_BLOCK = re.compile(r"^((?:<!-- [^\n]* -->\n)*)```(\w*)\n(.*?)^```$", re.M | re.S)


@dataclass(frozen=True)
class Example:
    place: str
    language: str
    text: str
    marks: dict

    def commands(self):
        """Return the words of each line of a shell example."""
        lines = self.text.replace("\\\n", " ").splitlines()
        if self.language == "console":
            lines = [line[2:] for line in lines if line.startswith("$ ")]
        words = (
            tuple(shlex.split(line, comments=True)) for line in lines if self.language in ("sh", "console")
        )
        return list(filter(None, words))


def examples_of(page):
    text = page.read_text()
    return [
        Example(
            f"{page.name}:{text.count(chr(10), 0, block.start(3))}",
            block[2],
            block[3],
            dict(re.findall(r"<!-- ([^:\n]*?)(?:: (.*))? -->", block[1])),
        )
        for block in _BLOCK.finditer(text)
        if block[2] in LANGUAGES
    ]
