"""What the manual's prose points to: pages, headings, paths in the repository, and settings."""

import re
import shlex

import pytest

from raydsge.api.model import Model
from raydsge.runtime.config.composer import GROUPS
from raydsge.runtime.config.grid import expand
from raydsge.runtime.config.usage import options
from raydsge.settings.names import takes
from raydsge.studies.catalogue import every
from tests.docs.pages import PAGES, ROOT, read, tokens

KINDS = [study.settings_class() for study in every().values()]
SECTIONS = {name for kind in KINDS for name in kind.model_fields}


def inline(page, *kinds):
    return [child for token in tokens(read(page)) for child in token.children or () if child.type in kinds]


def anchors(page):
    found = tokens(read(page))
    titles = [found[i + 1].content for i, token in enumerate(found) if token.type == "heading_open"]
    return {re.sub(r"[^\w -]", "", title).lower().replace(" ", "-") for title in titles}


@pytest.mark.parametrize("page", PAGES)
def test_links_and_paths_lead_somewhere(page):
    for link in inline(page, "link_open", "image"):
        file, _, anchor = (link.attrs.get("href") or link.attrs["src"]).partition("#")
        if "://" not in file:
            target = (ROOT / page).parent / file if file else ROOT / page
            assert target.exists(), file
            assert not anchor or anchor in anchors(target), f"{file}#{anchor}"
    for code in inline(page, "code_inline"):
        for path in re.findall(r"(?<!\S)(?:raydsge|tests|conf|docker|experiments|examples)/[\w./-]*", code.content):
            assert (ROOT / path).exists() or path == "raydsge/kernels" or "__pycache__" in path, path


@pytest.mark.parametrize("page", PAGES)
def test_settings_and_their_groups_exist(page):
    for code in inline(page, "code_inline"):
        for name in re.findall(r"(?<!\S)\w+(?:\.\w+)+(?![\w./(*])", code.content):
            section, rest = name.split(".")[:2]
            is_file = name.rpartition(".")[2] in ("csv", "yaml", "mod", "py", "json")
            if section in SECTIONS and not is_file and name != "report.html":
                assert any(takes(kind, name) for kind in KINDS) or (section == "model" and hasattr(Model, rest)), name
        for group, values in re.findall(r"(?<!\S)(\w+)=([a-z][\w,]*)(?!\S)", code.content):
            if group in GROUPS and "(" not in code.content:
                assert set(values.split(",")) <= set(options(group)), code.content


def test_the_overrides_make_as_many_cells_as_their_table_says():
    rows = re.findall(r"^\| `(override.*?)` \| (\w+)", read("docs/nonlinearity.md"), re.MULTILINE)
    assert rows
    for settings, count in rows:
        grid = expand(["experiment=asymmetry", "model=an_schorfheide", *shlex.split(settings)])
        assert len(grid.cells) == ["One", "Two", "Three", "Four"].index(count) + 1
