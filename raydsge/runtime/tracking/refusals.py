"""Telling a store that refuses from one that is down. Only the second is mended by waiting."""

import errno
import re
import sqlite3
import ssl
from dataclasses import dataclass

from raydsge.runtime.passwords import without_password

_WRITABLE = "Make the store and its folder writable, or give another tracking.uri."
_ROOM = "Make room on the store's disk, or give another tracking.uri."
_LOGIN = "Check your login and rights, as in MLFLOW_TRACKING_USERNAME and MLFLOW_TRACKING_PASSWORD."
_NOT_A_STORE = "The file is no MLflow database, or is damaged. Move it aside, or give another tracking.uri."
_NOT_A_SERVER = "Check that tracking.uri is the address of an MLflow server."
_SCHEMA = (
    "Another version of MLflow made the store. If that was an older one, back the store up and run "
    "`mlflow db upgrade URI`. If it was a newer one, upgrade MLflow."
)
_DRIVERS = {"psycopg": "psycopg2-binary", "psycopg2": "psycopg2-binary", "MySQLdb": "mysqlclient"}
_SQLITE = {
    sqlite3.SQLITE_NOTADB: _NOT_A_STORE,
    sqlite3.SQLITE_CORRUPT: _NOT_A_STORE,
    sqlite3.SQLITE_READONLY: _WRITABLE,
    sqlite3.SQLITE_CANTOPEN: _WRITABLE,
    sqlite3.SQLITE_PERM: _WRITABLE,
    sqlite3.SQLITE_FULL: _ROOM,
    sqlite3.SQLITE_IOERR: "The disk failed, or has no file locks. Give a tracking.uri on another, or a server.",
}
_DISK = dict.fromkeys((errno.EACCES, errno.EPERM, errno.EROFS, errno.ENOTDIR, errno.EEXIST), _WRITABLE)
_DISK |= dict.fromkeys((errno.ENOSPC, errno.EDQUOT), _ROOM)
# The drivers of PostgreSQL, MySQL and SQL Server raise one error for a lost connection and for a refused login.
_TURNED_AWAY = re.compile(
    r"authentication failed|no password supplied|pg_hba\.conf|does not exist|permission denied|not permitted"
    r"|access denied|command denied|unknown database|login failed",
    re.IGNORECASE,
)


@dataclass(frozen=True)
class Fault:
    refused: bool
    reason: str
    remedy: str = ""

    def __str__(self) -> str:
        return f"{self.reason}. {self.remedy}".strip()


class Diagnosed(Exception):
    """Stands for an error in another process, whose class and causes are MLflow's and cannot be sent."""

    def __init__(self, reason: str, fault: Fault | None = None, error_code: str = "") -> None:
        super().__init__(reason)
        self.fault, self.error_code = fault, error_code

    @classmethod
    def of(cls, error: Exception) -> "Diagnosed":
        return cls(_reason(error), _known_fault(error), str(getattr(error, "error_code", "")))


def diagnose(error: BaseException, remedy: str = "") -> Fault:
    """`remedy` is for a fault that has none of its own."""
    known = _known_fault(error) or Fault(True, _reason(error))
    return Fault(known.refused, known.reason, known.remedy or remedy)


def _known_fault(error: BaseException) -> Fault | None:
    """MLflow wraps what went wrong, so the causes are read from the innermost."""
    causes = [error]
    while (cause := causes[-1].__cause__ or causes[-1].__context__) and cause not in causes:
        causes.append(cause)
    return next(filter(None, map(_recognise, reversed(causes))), None)


def _recognise(error: BaseException) -> Fault | None:
    if isinstance(error, Diagnosed):
        return error.fault
    reason, kind = _reason(error), type(error).__name__
    if isinstance(error, ModuleNotFoundError) and error.name:
        return Fault(True, reason, f"Install the store's driver: pip install {_DRIVERS.get(error.name, error.name)}")
    if kind == "NoSuchModuleError":
        return Fault(True, reason, "Check the driver's name in tracking.uri.")
    if re.search("out-of-date database schema|Can't locate revision|No such revision", reason):
        return Fault(True, reason.split(". ")[0], _SCHEMA)
    if isinstance(error, sqlite3.Error):
        code = getattr(error, "sqlite_errorcode", 0) & 0xFF
        return Fault(code not in (sqlite3.SQLITE_BUSY, sqlite3.SQLITE_LOCKED), reason, _SQLITE.get(code, ""))
    if kind in ("OperationalError", "InterfaceError"):
        refused = bool(_TURNED_AWAY.search(str(error)))
        return Fault(refused, reason, "Check the user, password and database in tracking.uri." if refused else "")
    if kind in ("InsufficientPrivilege", "ReadOnlySqlTransaction"):
        return Fault(True, reason, "Ask for the right to write to the database, or give another tracking.uri.")
    if isinstance(error, ssl.SSLCertVerificationError):
        return Fault(True, reason, "Give the server's certificate in MLFLOW_TRACKING_SERVER_CERT_PATH.")
    if status := _http_status(error):
        refused = status < 500 and status not in (408, 429)
        remedy = _LOGIN if status in (401, 403) else _NOT_A_SERVER if "to endpoint" in reason and refused else ""
        return Fault(refused, reason.split(". Response body")[0], remedy)
    if "not in a valid JSON format" in reason:
        return Fault(True, "The answer is not MLflow's", _NOT_A_SERVER)
    if isinstance(error, OSError):  # The errors of sockets and of requests are among these.
        return Fault(error.errno in _DISK, reason, _DISK.get(error.errno or 0, ""))
    return None


def _http_status(error: BaseException) -> int | None:
    if type(error).__name__ == "RestException":
        return error.get_http_status_code()  # type: ignore[attr-defined]
    found = re.search(r"failed with error code (\d{3})|too many (\d{3}) error responses", str(error))
    return int(found[1] or found[2]) if found else getattr(getattr(error, "response", None), "status_code", None)


def _reason(error: BaseException) -> str:
    return str(without_password(f"{error}".strip().split("\n")[0]))[:300].rstrip(".") or type(error).__name__
