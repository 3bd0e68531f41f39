"""The `data` command, as the options of `estimation` that mean the same."""

import re
from collections.abc import Mapping

from raydsge.modfile.carried import NOT_KNOWN
from raydsge.modfile.source import Date, NeedsStart, Source

_DATE = re.compile(r"(\d{1,6})(?:[YA]|(Q)([1-4])|(M)(1[0-2]|[1-9]))", re.IGNORECASE)
PER_YEAR = {"Y": 1, "Q": 4, "M": 12}
_UNDATED = "1Y"  # where Dynare starts a table that has no dates


def data_options(source: Source, preset: Mapping[str, str]) -> dict[str, str]:
    """A value that cannot be followed stays as it is written. Empty if the file has no `data` command."""
    given = {key.removeprefix("dataset."): text for key, text in preset.items() if key.startswith("dataset.")}
    if "series" in given or "dataset" in preset:
        return {"datafile": NOT_KNOWN}
    if "file" not in given:
        return {}
    options = {"datafile": given["file"]} | {key: given[key] for key in ("xls_sheet", "xls_range") if key in given}

    def row(text: str) -> str:
        if (date := _date(text)) is None:
            return text
        if source.data_start is None:
            raise NeedsStart(given["file"], given.get("xls_sheet"), given.get("xls_range"))
        start = _date(preset.get("initial_period", _UNDATED)) if source.data_start == "undated" else source.data_start
        is_within = isinstance(start, tuple) and start[0] == date[0] and start[1] <= date[1]
        return str(date[1] - int(start[1]) + 1) if start and is_within else text

    first = row(given.get("first_obs", "1"))
    options |= {"first_obs": first} if "first_obs" in given else {}
    options |= {"nobs": given["nobs"]} if "nobs" in given else {}
    if "last_obs" in given:
        last = row(given["last_obs"])
        count = str(int(last) - int(first) + 1) if first.isdecimal() and last.isdecimal() else None
        agrees = count and given.get("nobs", count) == count
        options["nobs"] = str(count) if agrees else f"{given.get('nobs', '...')} up to {given['last_obs']}"
    return options


def _date(text: str) -> Date | None:
    if not (match := _DATE.fullmatch(text.strip())):
        return None
    frequency = (match[2] or match[4] or "Y").upper()
    return frequency, int(match[1]) * PER_YEAR[frequency] + int(match[3] or match[5] or 1) - 1
