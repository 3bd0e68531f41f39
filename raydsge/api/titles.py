"""The title of a display."""

from raydsge.model.loading import TEXT


def titled(what: str, model: str) -> str:
    """A model that came as text has no name to show."""
    return what if model == TEXT else f"{what} of {model}"
