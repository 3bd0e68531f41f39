"""Series of different lengths in one table. Nothing says how they line up, so they are never used together."""

from collections.abc import Iterable

import pandas as pd

from raydsge.data.layout import plain
from raydsge.errors import UserError, listing

#: In a table's `attrs`: each column's own length, if the shorter ones are filled up with missing values.
LENGTHS = "lengths"


def of_one_length(table: pd.DataFrame, wanted: Iterable[str], name: str) -> pd.DataFrame:
    """The table as if its file held only the series that are as long as the `wanted` ones."""
    lengths: dict[str, int] = table.attrs.get(LENGTHS, {})
    if not lengths:
        return table
    wanted = set(wanted)
    absent = {plain(column) for column in wanted - set(table.columns)}
    used = [column for column in table.columns if column in wanted or plain(str(column)) in absent]
    own = {column: lengths[column] for column in used if column in lengths}
    if not own:
        return table
    if len(set(own.values())) > 1:
        raise UserError(
            f"{name}: {listing(f'{column} has {length} values' for column, length in own.items())}, so it is not known "
            "how they line up. Make them equally long in the file, with NaN for a missing period. (In Python, you "
            "can also line them up yourself, and then call data.attrs.clear().)"
        )
    length = next(iter(own.values()))
    empty_end = int(table[used].isna().all(axis=1).iloc[::-1].cummin().sum())
    rows = len(table) - min(empty_end, max(lengths.values()) - length)
    table = table.iloc[:rows].drop(columns=[c for c in table.columns if lengths.get(c, length) != length])
    table.attrs = {}
    return table
