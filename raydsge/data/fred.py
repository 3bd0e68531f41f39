"""Series from FRED, by mnemonic and without a key. Each download is cached with its date and hash."""

import datetime
import hashlib
import http.client
import io
import json
import re
import tempfile
import time
import urllib.error
import urllib.parse
import urllib.request
import warnings
import zipfile
import zlib
from collections.abc import Sequence
from pathlib import Path
from typing import NamedTuple

import pandas as pd

from raydsge.data.reader import parse_table
from raydsge.errors import MachineNote, UserError, listing

_MNEMONIC = re.compile(r"[A-Za-z0-9_]{1,60}")
_ATTEMPTS = 3
_PAUSE_SECONDS = 0.5
_LARGEST = 50 * 2**20


class Download(NamedTuple):
    table: pd.DataFrame  # of one column, at the series' own frequency
    date: str
    sha256: str


class _BadReply(Exception):
    """A failure that another attempt may mend."""


class Fred(NamedTuple):
    url: str
    cache: Path
    timeout: float
    refresh: bool = False

    def get(self, names: Sequence[str]) -> dict[str, Download]:
        """One request for each series: FRED zips mixed frequencies, and drops ids past the twelfth."""
        remedy = "give a table with a column for each, as data.file=levels.csv"
        if foreign := [name for name in names if not _MNEMONIC.fullmatch(name)]:
            raise UserError(
                f"'{foreign[0]}' is not a FRED mnemonic. The study needs {listing(names, 40)}. Put those that FRED "
                f"lacks in a file, as data.extra=more.csv, or {remedy}."
            )
        found = {}
        for name in names:
            try:
                found[name] = self._cached(name) or self._download(name)
            except _BadReply as error:
                raise UserError(
                    f"Cannot download {name} from FRED: {error}. The study needs the series {listing(names, 40)}. "
                    f"Try again when FRED can be reached, or {remedy}."
                ) from None
        return found

    def _path(self, name: str) -> Path:
        return self.cache.expanduser() / f"{name.upper()}.json"

    def _cached(self, name: str) -> Download | None:
        if self.refresh or not self._path(name).is_file():
            return None
        try:
            stored = json.loads(self._path(name).read_bytes())
            if _hash(stored["csv"]) == stored["sha256"]:
                download = Download(_series(stored["csv"], name), stored["date"], stored["sha256"])
                return download if stored["url"] == self.url else None
        except (OSError, ValueError, KeyError, TypeError, AttributeError, _BadReply):
            pass
        warnings.warn(f"{self._path(name)} is damaged, so {name} is downloaded again.", MachineNote, stacklevel=2)
        return None

    def _download(self, name: str) -> Download:
        for attempt in range(_ATTEMPTS):
            try:
                text = self._request(name)
                download = Download(_series(text, name), datetime.date.today().isoformat(), _hash(text))
                break
            except _BadReply:
                if attempt == _ATTEMPTS - 1:
                    raise
                time.sleep(_PAUSE_SECONDS * 2**attempt)
        self._store(name, {"url": self.url, "date": download.date, "sha256": download.sha256, "csv": text})
        return download

    def _request(self, name: str) -> str:
        if urllib.parse.urlsplit(self.url).scheme not in ("http", "https"):
            raise UserError(f"fred.url={self.url} is not a web address. Begin it with https://.")
        try:
            with urllib.request.urlopen(f"{self.url}?id={name}", timeout=self.timeout) as reply:
                body = reply.read(_LARGEST)
                if reply.length or reply.read(1):
                    raise _BadReply("its reply was cut short")
            if zipfile.is_zipfile(io.BytesIO(body)):
                with zipfile.ZipFile(io.BytesIO(body)) as archive:
                    members = (archive.open(n).read(_LARGEST) for n in archive.namelist() if n.endswith(".csv"))
                    body = next((csv for csv in members if _names_series(csv.decode(errors="replace"), name)), b"")
        except urllib.error.HTTPError as error:
            if error.code in (400, 404):
                raise UserError(f"FRED has no series '{name}'. Check it, or give it in data.extra.") from None
            raise _BadReply(f"it answered with status {error.code}") from None
        except (OSError, http.client.HTTPException, zipfile.BadZipFile, zlib.error) as error:
            raise _BadReply(getattr(error, "reason", error)) from None
        return body.decode("utf-8-sig", errors="replace")

    def _store(self, name: str, fields: dict[str, str]) -> None:
        path = self._path(name)
        try:
            path.parent.mkdir(parents=True, exist_ok=True)
            with tempfile.NamedTemporaryFile(dir=path.parent, suffix=".partial", delete=False) as file:
                file.write(json.dumps(fields).encode())
            Path(file.name).replace(path)
        except OSError as error:
            said = f"Cannot cache {name} in {path.parent}: {error.strerror}. Set fred.cache."
            warnings.warn(said, MachineNote, stacklevel=2)


def _hash(text: str) -> str:
    return hashlib.sha256(text.encode()).hexdigest()


def _names_series(text: str, name: str) -> bool:
    date, *headers = text.partition("\n")[0].strip().upper().split(",")
    return date in ("DATE", "OBSERVATION_DATE") and name.upper() in headers


def _series(text: str, name: str) -> pd.DataFrame:
    if not _names_series(text, name):
        raise _BadReply("it sent an error page, as it may for an unknown mnemonic")
    try:
        table = parse_table(text.replace("\r\n", "\n"), f"FRED's {name}").rename(columns=str.upper)
    except UserError as error:
        raise _BadReply(str(error).rstrip(".")) from None
    if name.upper() not in table or not isinstance(table.index, pd.PeriodIndex):
        raise _BadReply("its table holds no dated numbers")
    return table[[name.upper()]].set_axis([name], axis=1)
