"""Keeping a URI's password out of what is printed and stored."""

import re


def without_password(uri: str | None) -> str | None:
    return uri and re.sub(r"(://[^/:@]*):.*@", r"\1:***@", uri)
