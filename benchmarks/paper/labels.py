"""The methods behind the paper's labels."""

import math
import re

import numpy as np

import pmqn


def method_for(label: str, rng: int | np.random.Generator | None = None) -> pmqn.Method:
    """CUB5 has S = 5, LS3 and MCI3 take 10³ samples, and TE-2 has a step of 10⁻²."""
    parts = re.fullmatch(r"(CUB|LS|MCI|TE-)(\d)(?:, floor (.*))?", label)
    if parts is None:
        return pmqn.Method(label.lower())
    family, digit, floor = parts[1], int(parts[2]), parts[3]
    if family == "CUB":
        return pmqn.Method("cub", degree=digit)
    if family == "TE-":
        return pmqn.Method("te", step=10.0**-digit, think_time=1e-8, max_error=math.inf)
    options = {"min_rate": float(floor)} if floor else {}
    return pmqn.Method(family.lower(), samples=10**digit, rng=rng, **options)
