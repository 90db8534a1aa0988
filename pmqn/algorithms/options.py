"""Checks on the options of the value-only methods."""

from numbers import Real

from pmqn.core.errors import InputError


def check_number(value: float, name: str, lowest: float, highest: float) -> float:
    if isinstance(value, bool) or not isinstance(value, Real) or not lowest <= value <= highest:
        raise InputError(f"{name} is {value!r}, but must be a number from {lowest:g} to {highest:g}.")
    return float(value)
