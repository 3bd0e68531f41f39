"""Choosing some of a sample's draws, with no random numbers."""

import numpy as np

RESPONSE_DRAWS = 200  # behind the bands of a posterior's impulse responses


def evenly(rows: np.ndarray, most: int) -> np.ndarray:
    """At most this many of the rows, evenly spaced."""
    return rows[np.linspace(0, len(rows) - 1, min(most, len(rows))).astype(int)]


def scattered(rows: np.ndarray, count: int) -> np.ndarray:
    """Rows spread evenly by multiples of the golden ratio, so that a larger count begins with the smaller's."""
    return rows[(np.arange(1, count + 1) * (5**0.5 - 1) / 2 % 1 * len(rows)).astype(int)]
