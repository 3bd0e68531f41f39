"""Randomness has an address: the seed, then names and numbers such as the stage and the chain."""

import hashlib

import numpy as np


def stream(seed: int, *address: str | int) -> np.random.Generator:
    """The generator at this address. It does not depend on which other streams exist."""
    key = tuple(
        int.from_bytes(hashlib.sha256(part.encode()).digest()[:4], "big") if isinstance(part, str) else part
        for part in address
    )
    return np.random.default_rng(np.random.SeedSequence(seed, spawn_key=key))
