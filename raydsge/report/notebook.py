"""The pieces of which every `_repr_html_` is made.

    @notebook.shown
    def _repr_html_(self) -> str:
        return notebook.view(
            f"Posterior of {name}",
            notebook.facts("4 chains", f"log marginal likelihood {value:.2f}"),
            notebook.table(summary, "Parameters"),
            notebook.warnings(doubts),
            notebook.notes(remarks),
        )

Every string is escaped, unless a function here made it. A piece that is None or has nothing to show is left out.
Pass only what is already computed, since a notebook displays an object unasked.
"""

from collections.abc import Callable, Iterable
from functools import wraps
from html import escape
from typing import TypeVar

import pandas as pd

from raydsge.errors import listing
from raydsge.report.tables import show

T = TypeVar("T")

_MOST_COLUMNS = 16
_MOST_PARAGRAPHS = 30
_LONGEST_CELL = 120
_LONGEST_PARAGRAPH = 3000

# The text takes the notebook's own colour and every other colour is translucent, so any theme suits them.
_STYLE = """<style>
.raydsge {line-height: 1.4}
div.raydsge p {margin: .3em 0; text-align: left; white-space: pre-wrap; overflow-wrap: anywhere}
div.raydsge table {border: none; border-collapse: collapse; color: inherit; margin: .2em 0; table-layout: auto}
div.raydsge th, div.raydsge td {border: none; padding: .15em .6em; text-align: right; white-space: nowrap}
div.raydsge td {font-variant-numeric: tabular-nums}
div.raydsge .text {text-align: left}
div.raydsge thead {border-bottom: 1px solid rgba(128, 128, 128, .7)}
div.raydsge tbody th {font-weight: normal}
div.raydsge table tbody tr:nth-child(odd) {background: none}
div.raydsge table tbody tr:nth-child(even) {background: rgba(128, 128, 128, .12)}
div.raydsge details {margin: .4em 0}
div.raydsge summary {cursor: pointer; display: list-item}
</style>"""
# Inline, since a notebook that is not trusted loses the style sheet.
_WARNING = "border-left: 4px solid #d55e00; background-color: rgba(213, 94, 0, 0.13); padding: 0.3em 0.7em"
_QUIET = "opacity: 0.75"


class Html(str):
    """Text that is already markup."""


def shown(method: Callable[[T], str]) -> Callable[[T], str]:
    """For a `_repr_html_`. If it fails, as when a run's folder is gone, the display says why and nothing is raised."""

    @wraps(method)
    def guarded(self: T) -> str:
        try:
            return method(self)
        except Exception as error:
            return view(repr(self), warnings([f"This cannot be displayed in full. {type(error).__name__}: {error}"]))

    return guarded


def view(title: str, *pieces: str | None) -> str:
    """The whole display. A plain string among the pieces is a paragraph."""
    heading = f'<p style="font-size: 1.1em"><strong>{_text(title)}</strong></p>'
    # The last two classes keep MathJax 2 and 3 from reading a user's dollar signs as mathematics.
    return f'<div class="raydsge tex2jax_ignore mathjax_ignore">{_STYLE}{heading}{_joined(pieces)}</div>'


def facts(*items: str | None) -> Html:
    """One quiet line."""
    return _paragraph(" · ".join(filter(None, items)), _QUIET)


def count(number: int, noun: str) -> str:
    """Such as '1 shock' or '2,000 draws'."""
    return f"{number:,} {noun}{'s' * (number != 1)}"


def names(label: str, items: Iterable[str]) -> Html:
    """A labelled line of names."""
    listed = listing(items, 60)
    return Html(f"<p><strong>{_text(label)}:</strong> {_text(listed)}</p>" if listed else "")


def table(frame: pd.DataFrame | pd.Series | None, heading: str = "", rows: int = 60, ours: bool = True) -> Html:
    """The table with its index, less its middle if it has more than so many `rows`.

    A column's name sets its digits, as in the report. Pass `ours=False` if a user named the columns.
    """
    if frame is None or frame.empty:
        return Html()
    whole = frame.to_frame() if isinstance(frame, pd.Series) else frame
    length = len(whole)
    first = (rows + 1) // 2 if length > rows else length
    kept = whole.iloc[[*range(first), *range(length - min(rows, length) + first, length)], :_MOST_COLUMNS]
    columns = [" ".join(map(str, name)) if isinstance(name, tuple) else str(name) for name in kept.columns]
    is_text = [all(isinstance(value, str) for value in column.dropna()) for _, column in kept.items()]
    head = [_cell("th", "" if name is None else str(name), True) for name in kept.index.names]
    head += [_cell("th", name, left) for name, left in zip(columns, is_text, strict=True)]
    lines = []
    for label, *values in kept.itertuples(name=None):
        cells = [_cell("th", str(part), True) for part in (label if kept.index.nlevels > 1 else [label])]
        for value, name, left in zip(values, columns, is_text, strict=True):
            cells.append(_cell("td", "" if value is pd.NA else show(value, name if ours else ""), left))
        lines.append("".join(cells))
    if length > rows:
        lines.insert(first, "".join(_cell("td", "…", left) for left in [True] * kept.index.nlevels + is_text))
    body = "".join(f"<tr>{line}</tr>" for line in lines)
    sizes = zip(kept.shape, whole.shape, ("row", "column"), strict=True)
    cut = " and ".join(f"{part} of {count(total, noun)}" for part, total, noun in sizes if part < total)
    return Html(
        (f'<p style="margin-top: 0.7em"><strong>{_text(heading)}</strong></p>' if heading else "")
        + f'<div style="overflow-x: auto"><table><thead><tr>{"".join(head)}</tr></thead><tbody>{body}</tbody></table>'
        + f"</div>{facts(cut and f'{cut} are shown.')}"
    )


def warnings(messages: Iterable[str]) -> Html:
    """Each one once, and set apart."""
    return _paragraphs(messages, _WARNING)


def notes(messages: Iterable[str]) -> Html:
    """Each one once, folded away."""
    distinct = list(dict.fromkeys(messages))
    return folded(count(len(distinct), "note"), _paragraphs(distinct))


def folded(summary: str, *pieces: str | None) -> Html:
    """Pieces that a click on the summary shows."""
    inside = _joined(pieces)
    return Html(f"<details><summary>{_text(summary)}</summary>{inside}</details>" if inside else "")


def _joined(pieces: Iterable[str | None]) -> str:
    return "".join(piece if isinstance(piece, Html) else _paragraph(piece) for piece in pieces if piece)


def _paragraphs(messages: Iterable[str], style: str = "") -> Html:
    distinct = list(dict.fromkeys(messages))
    first = "".join(_paragraph(message, style) for message in distinct[:_MOST_PARAGRAPHS])
    rest = len(distinct) - _MOST_PARAGRAPHS
    return Html(first + facts(f"And {rest:,} more." if rest > 0 else None))


def _paragraph(text: str, style: str = "") -> Html:
    opening = f'<p style="{style}">' if style else "<p>"
    return Html(f"{opening}{_text(text)}</p>" if text else "")


def _cell(tag: str, text: str, is_text: bool) -> str:
    opening = f'<{tag} class="text">' if is_text else f"<{tag}>"
    return f"{opening}{_text(text, _LONGEST_CELL)}</{tag}>"


def _text(text: str, longest: int = _LONGEST_PARAGRAPH) -> str:
    cut = text if len(text) <= longest else f"{text[:longest]}…"
    return escape(cut.encode(errors="replace").decode())  # A file's name may hold bytes that are no characters.
