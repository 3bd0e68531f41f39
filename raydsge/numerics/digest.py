"""The hash by which stages, cells and data are identified. It is part of the stored format."""

import hashlib
import json

import numpy as np


def digest(value: object) -> str:
    """A hash of arrays and of values that JSON can hold."""

    def encode(array: np.ndarray) -> list:
        # NaN has many bit patterns.
        canonical = np.where(np.isnan(array), np.nan, array).astype("<f8")
        return [array.shape, hashlib.sha256(canonical.tobytes()).hexdigest()]

    return hashlib.sha256(json.dumps(value, sort_keys=True, default=encode).encode()).hexdigest()
