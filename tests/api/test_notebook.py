import numpy as np
import pandas as pd

from raydsge.report import notebook
from tests.api.pages import MARKUP, Page


def test_a_users_text_stays_text_in_every_piece():
    frame = pd.DataFrame({MARKUP: [MARKUP]}, index=pd.Index([MARKUP], name=MARKUP))
    html = notebook.view(
        MARKUP,
        MARKUP,
        notebook.facts(MARKUP),
        notebook.names(MARKUP, [MARKUP]),
        notebook.table(frame, MARKUP),
        notebook.warnings([MARKUP]),
        notebook.notes([MARKUP]),
        notebook.folded(MARKUP, MARKUP),
    )
    page = Page(html)
    assert "img" not in page.tags
    assert page.text.count(MARKUP) == 14
    assert html.startswith('<div class="raydsge tex2jax_ignore mathjax_ignore">')
    assert notebook.view("bad\udcffname").encode()


def test_a_long_table_keeps_its_ends_and_says_what_it_leaves_out():
    page = Page(notebook.table(pd.DataFrame(np.arange(30_000).reshape(1000, 30)), rows=5))
    assert [row[0] for row in page.rows[1:]] == ["0", "1", "2", "…", "998", "999"]
    assert "5 of 1,000 rows and 16 of 30 columns are shown." in page.text


def test_only_our_own_columns_have_digits_of_their_own():
    frame = pd.DataFrame({"stress": [0.25], "rhat": [1.0012]}, index=pd.MultiIndex.from_tuples([("a", "b")]))
    assert Page(notebook.table(frame[["rhat"]])).rows[1] == ["a", "b", "1.001"]
    assert Page(notebook.table(frame[["stress"]], ours=False)).rows[1] == ["a", "b", "0.25"]


def test_empty_pieces_are_left_out_and_a_failure_is_shown():
    empty = notebook.table(pd.DataFrame(), "x"), notebook.notes([]), notebook.warnings([]), notebook.names("x", [])
    assert notebook.view("title", None, *empty) == notebook.view("title")
    assert "ZeroDivisionError" in notebook.shown(lambda self: 1 / 0)(None)
