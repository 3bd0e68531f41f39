"""Reading a user's file, within a size limit, and its text whatever the encoding and line endings; naming files."""

import codecs
from pathlib import Path

from raydsge.errors import UserError

# The UTF-32 marks come first because the little-endian one begins with UTF-16's.
_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
)


def read_bytes(path: Path, kind: str, limit: int) -> bytes:
    """`kind` names the file in messages, as in "data file"."""
    try:
        size = path.stat().st_size
        with path.open("rb") as file:  # A pipe or a device states no size.
            raw = b"" if size > limit else file.read((size or limit) + 1)
    except (OSError, ValueError) as error:
        raise UserError(
            f"Cannot read the {kind} {path}: {getattr(error, 'strerror', error)}. Check the path; a relative one "
            "starts from the working directory."
        ) from None
    if max(size, len(raw)) > limit:
        raise UserError(f"{path} is larger than the limit for a {kind}, {limit / 1e6:g} MB. Keep what is needed.")
    return raw


def is_file(path: Path) -> bool:
    """False too for a name that no file can have."""
    try:
        return path.is_file()
    except OSError:
        return False


def decode(raw: bytes, name: object, kind: str) -> str:
    """The text, with `\\n` line endings."""
    text = _decode(raw)
    if "\0" in text:
        raise UserError(f"{name} is not a text file. Save the {kind} as plain text in UTF-8.")
    return text.replace("\r\n", "\n").replace("\r", "\n")


def _decode(raw: bytes) -> str:
    for mark, encoding in _MARKS:
        if raw.startswith(mark):
            return raw.decode(encoding, errors="replace")
    for zeros, others, encoding in ((raw[1:80:2], raw[:80:2], "utf-16-le"), (raw[:80:2], raw[1:80:2], "utf-16-be")):
        if zeros.count(0) > len(zeros) / 2 and all(others):
            return raw.decode(encoding, errors="replace")
    try:
        return raw.decode("utf-8-sig")
    except UnicodeDecodeError:
        # Names and numbers are ASCII in every legacy code page, so a wrong guess touches only labels.
        return raw.removeprefix(codecs.BOM_UTF8).decode("cp1252", errors="replace")


def free_name(stem: str, taken: set[str]) -> str:
    """The stem, with a number if need be, which joins `taken`. That is in lower case, as Windows and macOS compare."""
    name, copies = stem, 1
    while name.lower() in taken:
        copies += 1
        name = f"{stem}-{copies}"
    taken.add(name.lower())
    return name
