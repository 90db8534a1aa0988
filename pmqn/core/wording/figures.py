"""Numbers as messages give them. Format codes such as ``.3g`` would give exponents, and hide differences."""

import math
from itertools import pairwise
from typing import SupportsFloat

import numpy as np

SMALLEST, LARGEST = 1e-9, 1e15
"""Outside this range, a row of zeros is harder to read than an exponent."""


def figure(value: SupportsFloat, digits: int = 3) -> str:
    """A computed number to this many significant digits, or to a whole: 0.0123, 12.5 or 5,000,050."""
    value = float(value)
    if 0 < abs(value) < SMALLEST:
        return "nearly 0"
    if not 0 < abs(value) < LARGEST:
        return in_full(float(f"{value:.{digits}g}"))
    text = f"{value:,.{max(digits - 1 - math.floor(math.log10(abs(value))), 0)}f}"
    return text.rstrip("0").rstrip(".") if "." in text else text


def apart(*values: SupportsFloat, digits: int = 3) -> list[str]:
    """Numbers that a message compares, with the digits that it takes to tell them apart."""
    texts = [figure(value, digits) for value in values]
    numbers = sorted({float(value) for value in values if abs(float(value)) < LARGEST})
    gaps = [(high - low, max(-low, high)) for low, high in pairwise(numbers) if high - low >= SMALLEST]
    close = [gap for gap, size in gaps if gap < size * 10.0 ** (1 - digits)]
    if not close:
        return texts
    decimals = max(-math.floor(math.log10(min(close) / 2)), 0)
    return [f"{float(value):,.{decimals}f}" for value in values]


def in_full(value: SupportsFloat) -> str:
    """A number that the user gave or may type, such as a time: every digit, and no thousands separator."""
    value = float(f"{float(value):.15g}") + 0.0  # without the noise of 0.1 + 0.2, or the sign of -0
    if SMALLEST <= abs(value) < 1e20:
        return np.format_float_positional(value, trim="-")
    return f"{value:.15g}".replace("e+", "e")


def percent(share: SupportsFloat, decimals: int = 0) -> str:
    """A share, which is 0% or 100% only if it is none or all."""
    share = float(share)
    for shown in range(decimals, max(decimals, 2) + 1):
        if share in (0, 1) or round(100 * share, shown) not in (0, 100):
            return f"{share + 0.0:,.{shown}%}"
    if abs(share) < 0.5:
        return "under 0.01%"
    return "over 99.99%" if share < 1 else "just over 100%"
