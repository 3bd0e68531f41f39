"""Finding the table in a grid of cells: its row of names, its dates and its series."""

import itertools
import re
import warnings
from collections import Counter
from collections.abc import Sequence

import pandas as pd

from raydsge import limits
from raydsge.data.date_column import BadDate, read_dates, resembles_date
from raydsge.data.date_search import DATE_NAMES, find_dates
from raydsge.data.dates import unbroken
from raydsge.data.grids import Cell, Grid, Row, too_many_cells
from raydsge.data.numbers import decimal_marks, is_missing, is_number, read_number
from raydsge.errors import RoutineNote, UserError, listing

_SUMMARIES = {"total", "sum", "mean", "average"}
_PREAMBLE = 200  # the most rows above the names
_CODES = (-999.0, -9999.0, -99999.0, -999.99, -99.99)


class NoTable(UserError):
    """The grid holds something else, such as a workbook's notes."""


def plain(name: str) -> str:
    """A name without what people write in different ways."""
    return re.sub(r"[\s_]+", "", name).casefold()


def find_table(grid: Grid) -> pd.DataFrame:
    return _Layout(grid).table()


def _text(cell: Cell) -> str:
    return cell if isinstance(cell, str) else f"{cell:.15g}"


def _is_value(cell: Cell) -> bool:
    return isinstance(cell, float) or is_number(cell) or resembles_date(cell)


def _is_blank(cells: Sequence[Cell]) -> bool:
    return all(cell == "" for cell in cells)


def _is_data(cells: Sequence[Cell]) -> bool:
    return any(map(_is_value, cells)) or (not _is_blank(cells) and all(is_missing(_text(cell)) for cell in cells))


def _width(cells: Sequence[Cell]) -> int:
    return next((i for i in range(len(cells), 0, -1) if cells[i - 1] != ""), 0)


def _is_comment(cells: Sequence[Cell]) -> bool:
    """A spreadsheet's errors, such as #N/A and #DIV/0!, are none."""
    return _width(cells) == 1 and bool(re.match(r"#(?![A-Z/0]+[!?]?$|n/?a$)", _text(cells[0])))


class _Layout:
    def __init__(self, grid: Grid) -> None:
        self.grid, self.name = grid, grid.name
        rows = [row for row in grid.rows if not _is_comment(row[1])]
        top = next((cells for _, cells in rows if not _is_blank(cells)), [])
        if len(top) > 3 and all(resembles_date(_text(cell)) for cell in top[1:]):  # Time runs to the right.
            self._require_room(len(rows), max(len(cells) for _, cells in rows))
            turned = itertools.zip_longest(*(cells for _, cells in rows), fillvalue="")
            rows, self.grid = [(n, list(cells)) for n, cells in enumerate(turned, 1)], grid._replace(unit="column")
        at = self._header(rows)
        self.top, self.body = rows[at][0], rows[at + 1 :]
        self.headers = [" ".join(_text(cell).split()) for cell in rows[at][1]]
        self._require_room(len(self.body), len(self.headers))

    def _require_room(self, rows: int, columns: int) -> None:
        if rows * columns > limits.DATA_CELLS:
            raise too_many_cells(self.name)

    def error(self, number: int, message: str, header: str | None = None) -> UserError:
        column = "" if header is None else f", column '{header[:60]}'" if header else ", first column"
        return UserError(f"{self.name}, {self.grid.unit} {number}{column}: {message}")

    def note(self, rows: Sequence[Row], what: str, kind: type[Warning] = RoutineNote) -> None:
        if rows:
            numbers = listing((str(number) for number, _ in rows), 5)
            warnings.warn(f"{self.name}, {self.grid.unit} {numbers}: {what}.", kind, stacklevel=6)

    def _header(self, rows: list[Row]) -> int:
        """The first row of names that is as wide as the data below it. A title is narrower, or stands further up."""
        filled = list(itertools.islice((i for i, (_, cells) in enumerate(rows) if not _is_blank(cells)), _PREAMBLE))
        data = [i for i in filled if _is_data(rows[i][1])]
        if not data:
            raise NoTable(f"{self.name} holds no data. It needs a row of names, then a row for each period.")
        names = [i for i in filled if i < data[-1] and i not in data]
        dated = [i for i in names if _width(rows[i][1]) > 1 and plain(_text(rows[i][1][0])) in DATE_NAMES - {""}]
        usual = Counter(_width(rows[i][1]) for i in data).most_common(1)[0][0]
        wide = [i for i in names if _width(rows[i][1]) >= usual] or [i for i in names if i < data[0]][-1:]
        if not wide:
            message = "the first row must name the columns. Add a row of names."
            raise NoTable(str(self.error(rows[filled[0]][0], message)))
        first = next(i for i in data if i > wide[0])
        if dated and (dated[0] < first or len([i for i in data if i < dated[0]]) < len(data) / 4):
            chosen = dated[0]
        else:
            # Of several rows of text, a row of units repeats itself, and one of descriptions has spaces.
            chosen = min((i for i in wide[::-1] if i < first), key=lambda i: (*_wordiness(rows[i][1]), i * (usual > 1)))
        self.note(
            [rows[i] for i in data if i < chosen and _is_value(rows[i][1][0])],
            "above the row of names, and left out",
            UserWarning,
        )
        return chosen

    def table(self) -> pd.DataFrame:
        headers = self.headers
        for header, count in Counter(headers).items():
            if header and count > 1:
                raise self.error(self.top, f"two columns are called '{header}'. Rename one.")
        self._trim()
        for number, cells in self.body:
            if _width(cells) > len(headers):
                message = "Every column needs a name, and a decimal comma needs quotes, or ';' between the cells."
                raise self.error(number, f"{_width(cells)} cells under {len(headers)} names. {message}")
        positions, index = self._dates()
        columns = {
            header: self._column(i, self.body) for i, header in enumerate(headers) if i not in positions and header
        }
        for header, cells in list(columns.items()):
            texts = [cell for cell in cells if not is_missing(_text(cell))]
            if texts and not any(isinstance(cell, float) or re.match(r"[^\w\s]{0,2}\d", cell) for cell in texts):
                said = f"{self.name}: the column '{header}' holds no numbers, and is left out."
                warnings.warn(said, RoutineNote, stacklevel=5)
                del columns[header]
        marks = {
            header: decimal_marks(cell for cell in cells if isinstance(cell, str)) for header, cells in columns.items()
        }
        common = set().union(*marks.values())
        if not common and self.grid.delimiter == ";":
            common = {"," if any("," in _text(cell) for cells in columns.values() for cell in cells) else "."}
        series = {header: self._numbers(header, cells, marks[header], common) for header, cells in columns.items()}
        table = pd.DataFrame(series, index=index, dtype=float)
        for header in table.columns[table.isin(_CODES).any()]:
            warnings.warn(
                f"{self.name}: '{header}' holds a value like -999. If it means missing, empty the cell.", stacklevel=5
            )
        return table if index is None else unbroken(table, self.name)

    def _trim(self) -> None:
        """Drop the units under the names, and the remarks under the data."""
        body = self.body
        data = [i for i, (_, cells) in enumerate(body) if _is_data(cells)]
        if len(data) > 1 and _text(body[data[-1]][1][0]).lower() in _SUMMARIES:
            self.note([body.pop(data.pop())], "a summary, so it is left out")
        first, last = data[0], data[-1] + 1
        before = [row for row in body[:first] if not _is_blank(row[1])]
        after = [row for row in body[last:] if not _is_blank(row[1])]
        is_remark = len(self.headers) > 1 and all(_width(cells) < max(len(self.headers), 2) for _, cells in after)
        self.note(before + after * is_remark, "no numbers here, so it is left out")
        self.body = body[first if before else 0 : last if after and is_remark else None]

    @staticmethod
    def _column(position: int, rows: Sequence[Row]) -> list[Cell]:
        return [cells[position] if position < len(cells) else "" for _, cells in rows]

    def _dates(self) -> tuple[list[int], pd.PeriodIndex | None]:
        """The positions of the columns that hold the dates, and the dates. The body loses rows that are no periods."""
        rows = [row for row in self.body if not _is_blank(row[1])]
        keys = [plain(header) for header in self.headers]
        found = find_dates(
            keys,
            lambda i: [_text(cell) for cell in self._column(i, rows)],
            next(i for i, key in enumerate([*keys, "end"]) if key or not _is_blank(self._column(i, rows[:50]))),
            lambda k: any(map(_is_value, rows[k][1])),
        )
        if found is None:
            self._keep_empty_periods()
            return [], None
        self.note(rows[: found.start], "no date here, so it is left out")
        return found.positions, self._read(rows[found.start :], found.texts, self.headers[found.positions[-1]])

    def _keep_empty_periods(self) -> None:
        """Without dates, an empty row is a missing period, unless it lacks even the delimiters or ends a sheet."""
        if self.grid.delimiter and len(self.headers) > 1:
            bare = {number for number, cells in self.body if len(cells) < 2 and _is_blank(cells)}
            self.note([row for row in self.body if row[0] in bare], "empty, and left out", UserWarning)
            self.body = [row for row in self.body if row[0] not in bare]
        while not self.grid.delimiter and _is_blank(self.body[-1][1]):
            self.body.pop()
        empty = [row for row in self.body if _is_blank(row[1])]
        self.note(empty, "with no dates, an empty row counts as a missing period", UserWarning)

    def _read(self, rows: list[Row], texts: list[str], header: str) -> pd.PeriodIndex:
        self.body = rows
        try:
            return read_dates(texts)
        except BadDate as bad:
            raise self.error(rows[bad.args[0]][0], bad.args[1], header) from None

    def _numbers(self, header: str, cells: list[Cell], own: list[str], common: set[str]) -> list[float]:
        """The decimal mark is the column's usual one, or else the file's."""
        decimal = max(".,", key=own.count) if own else next(iter(common)) if len(common) == 1 else ""
        values = []
        for (number, _), cell in zip(self.body, cells, strict=True):
            value = cell if isinstance(cell, float) else read_number(cell, decimal or ".")
            if value is None:
                remedy = "Write a plain number, with the column's decimal mark, or leave a missing value empty."
                raise self.error(number, f"'{_text(cell)[:60]}' is not a number. {remedy}", header)
            if not decimal and "," in _text(cell):
                raise self.error(number, f"'{cell}' is ambiguous. Remove the comma, or make it a point.", header)
            values.append(value)
        return values


def _wordiness(cells: Sequence[Cell]) -> tuple[int, int]:
    names = [_text(cell) for cell in cells[1:] or cells]
    return len(names) - len(set(names) - {""}), sum(bool(re.search(r"[\s%(\[]", name)) for name in names)
