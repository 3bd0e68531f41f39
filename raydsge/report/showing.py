"""A matplotlib figure that a notebook shows, although pyplot does not know it. Importing this imports matplotlib."""

import io

from matplotlib import figure

_DPI = 110


def png(drawn: figure.Figure) -> bytes:
    with io.BytesIO() as buffer:
        drawn.savefig(buffer, format="png", dpi=_DPI)
        return buffer.getvalue()


class Figure(figure.Figure):
    def _repr_png_(self) -> bytes:
        return png(self)
