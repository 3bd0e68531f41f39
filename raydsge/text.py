"""Reading a user's text file, whatever its encoding and line endings."""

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


def read_text(path: Path, kind: str) -> str:
    """The file's text with `\\n` line endings. `kind` names the file in messages, as in "data file"."""
    try:
        raw = path.read_bytes()
    except OSError as error:
        raise UserError(
            f"Cannot read the {kind} {path}: {error.strerror}. Check the path; a relative one starts "
            "from the working directory."
        ) from None
    text = _decode(raw)
    if "\0" in text:
        raise UserError(f"{path} is not a text file. Save the {kind} as plain text in UTF-8.")
    return text.replace("\r\n", "\n").replace("\r", "\n")


def _decode(raw: bytes) -> str:
    for mark, encoding in _MARKS:
        if raw.startswith(mark):
            return raw.decode(encoding, errors="replace")
    try:
        return raw.decode("utf-8-sig")
    except UnicodeDecodeError:
        # Names and numbers are ASCII in every legacy code page, so a wrong guess touches only labels.
        return raw.decode("cp1252", errors="replace")
