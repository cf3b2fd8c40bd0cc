"""Naming a model, or any checked input, by its content."""

import hashlib
import json

import numpy as np

from mlkmc.checks import Checked


def fingerprint(value: object) -> str:
    """A hash of plain values, arrays and records that is the same in every process."""

    def plain(item: object) -> object:
        if isinstance(item, np.ndarray):
            return [item.shape, hashlib.sha256(item.tobytes()).hexdigest()]
        if callable(item):
            return "a function"  # its owner's `tables` hold what it gave
        assert isinstance(item, Checked)
        # The order of named things counts, because it numbers them.
        keys = {k: list(v.items()) if isinstance(v, dict) else v for k, v in item}
        return keys | getattr(item, "tables", {})

    return hashlib.sha256(json.dumps(value, default=plain, sort_keys=True).encode()).hexdigest()
