"""The manual's pages, and the examples in them. A fenced block's first line says what it is:

    ```sh                       commands, one a line. A block with no language counts as this
    ```console                  one command after `$ `, and then what it prints. Numbers may differ, and `...` omits
    ```python                   a snippet. Those of one page share their names
    ```dynare title="my.mod"    a file, in any language, which later blocks can use
    ```text                     output or a formula, which is not run

A page's blocks run in order, in one empty folder. `needs.py` has the other files, the cuts and the excuses.
"""

import re
import shlex
from dataclasses import dataclass
from pathlib import Path

from markdown_it import MarkdownIt

ROOT = Path(__file__).parents[2]
PAGES = ["README.md", "experiments/README.md", *sorted(f"docs/{path.name}" for path in (ROOT / "docs").glob("*.md"))]
_PROGRAM = re.compile(r"^\s*(\$ |(python3?|make|pip|ray|sbatch|docker|kubectl|import) )", re.MULTILINE)


@dataclass(frozen=True)
class Example:
    kind: str  # command, python or file
    place: str
    text: str
    name: str = ""  # of a file
    prints: str = ""  # what the page shows of a command's output


def tokens(text):
    return MarkdownIt("commonmark").enable("table").parse(text)


def read(page):
    return (ROOT / page).read_text(encoding="utf-8")


def examples(page, text=None):
    found = []
    for token in tokens(read(page) if text is None else text):
        if token.type == "fence":
            found += _block(token.info, token.content, f"{page}:{token.map[0] + 1}")
        elif token.type == "code_block":
            found += _block("text", token.content, f"{page}:{token.map[0] + 1}")
    return found


def _block(info, text, place):
    language = info.partition(" ")[0]
    if title := re.search(r'title="(.+?)"', info):
        return [Example("file", place, text, name=title[1])]
    if language in ("python", "py"):
        return [Example("python", place, text)]
    lines = re.sub(r"\s*\\\n\s*", " ", text).splitlines()
    if language == "console":
        return [Example("command", place, lines[0].removeprefix("$ "), prints="\n".join(lines[1:]))]
    if language in ("", "sh", "bash", "shell"):
        return [Example("command", place, line) for line in lines if line.strip() and not line.startswith("#")]
    assert language == "text", f'{place}: give this file a name, as in ```{language} title="NAME".'
    assert not _PROGRAM.search(text), f"{place}: a text block is not run, but this one holds a command."
    return []


def words(command):
    return shlex.split(command, comments=True)


def raydsge_words(command):
    """What a command passes to raydsge, also through another program. None if it does not call it."""
    parts = words(command)
    for i, part in enumerate(parts):
        if parts[i : i + 2] == ["-m", "raydsge"]:
            return parts[i + 2 :]
        if part.endswith(".sbatch"):
            return parts[i + 1 :]
        if " -m raydsge" in part:
            return raydsge_words(part)
    return None
