"""Random streams named by what they are for, so that no result depends on the order of the work."""

import hashlib
import json

import numpy as np


def stream(seed: int, *keys: str | int) -> np.random.Generator:
    """The generator for one seed and purpose, such as `stream(seed, "sample", stratum, wave)`.

    Issued samples depend on this derivation, so it never changes. NumPy keeps the bits of PCG64 and
    `Generator.random` stable between its releases but not its other methods: draws use `random` alone.
    """
    name = json.dumps([int(seed), *map(str, keys)])
    entropy = int.from_bytes(hashlib.sha256(name.encode()).digest(), "big")
    return np.random.Generator(np.random.PCG64(entropy))
