"""Checks on numeric arguments."""

from collections.abc import Sequence
from numbers import Real

import numpy as np

from pmqn.core.errors import InputError
from pmqn.core.types import Array, Seed
from pmqn.core.wording.figures import in_full

MAX_POPULATION = 10**9


def as_numbers(values: object, name: str) -> Array:
    """Convert to a float array, or say which argument cannot be."""
    try:
        if np.asarray(values).dtype.kind in "cmM" or np.ma.is_masked(values):
            raise TypeError("complex or masked values, dates or time spans")
        return np.asarray(values, dtype=np.float64, order="C")
    except (TypeError, ValueError, OverflowError) as error:
        raise InputError(f"{name} must be a rectangular array of real numbers ({error}).") from None


def shown(value: object) -> str:
    """A bad argument as a message repeats it."""
    return in_full(value) if isinstance(value, float) else repr(value)


def as_generator(seed: Seed, name: str = "The seed") -> np.random.Generator:
    try:
        return np.random.default_rng(seed)
    except (TypeError, ValueError):
        raise InputError(
            f"{name} is {seed!r}, but must be a whole number ≥ 0 or a NumPy Generator."
        ) from None


def check_count(value: object, name: str, least: int = 0) -> int:
    if not isinstance(value, int | np.integer) or value < least:
        raise InputError(f"{name} is {value!r}, but must be a whole number, {least} or more.")
    return int(value)


def refuse_where(bad: Array, values: Array, name: str, rule: str) -> None:
    """Raise on the first entry of `values` at which `bad` is true."""
    if bad.any():
        index = [int(i) for i in np.unravel_index(np.argmax(bad), bad.shape)]
        raise InputError(f"{name}{index or ''} is {in_full(values[tuple(index)])}, but {rule}.")


def check_population(population: object, name: str = "population") -> Array:
    """Check job counts of any shape, and return them as integers."""
    jobs = as_numbers(population, name)
    bad = ~((jobs >= 0) & (jobs <= MAX_POPULATION) & (jobs == np.floor(jobs)))
    refuse_where(bad, jobs, name, f"a number of jobs must be a whole number from 0 to {MAX_POPULATION:,}")
    return jobs.astype(np.int64)


def check_jobs_by_class(population: Array, classes: Sequence[str]) -> Array:
    """`check_population` for one number per class, which names the class at fault."""
    pairs = zip(population, classes, strict=True)
    return np.array([check_population(jobs, f"population of class {name!r}") for jobs, name in pairs])


def check_probability(probability: float, argument: str = "probability") -> float:
    value = as_numbers(probability, argument)
    if value.ndim or not 0 < value < 1:
        raise InputError(f"{argument} is {shown(probability)}, but must lie between 0 and 1, such as 0.95.")
    return float(value)


def check_n_samples(n_samples: float) -> float:
    value = as_numbers(n_samples, "n_samples")
    if value.ndim or not 1 <= value <= 1e15:
        raise InputError(f"n_samples is {n_samples!r}, but must be a number from 1 to 1e15.")
    return float(value)


def check_number(value: float, name: str, lowest: float, highest: float) -> float:
    if isinstance(value, bool) or not isinstance(value, Real) or not lowest <= value <= highest:
        raise InputError(
            f"{name} is {shown(value)}, but must be a number from {in_full(lowest)} to {in_full(highest)}."
        )
    return float(value)


def refuse_negative(values: Array, name: str, what: str) -> None:
    refuse_where(~(np.isfinite(values) & (values >= 0)), values, name, f"{what} must be finite and ≥ 0")


def round_number(value: float) -> float:
    """The first of 1, 2, 3 or 5 times a power of ten that is above `value`, or just below it."""
    power = 10.0 ** np.floor(np.log10(value))
    return float(f"{next(step for step in (1, 2, 3, 5, 10) if step * power >= 0.9 * value) * power:.1g}")


def central_interval(draws: Array, probability: float) -> tuple[Array, Array]:
    tail = (1 - check_probability(probability)) / 2
    # An overloaded system's times are infinite, and nothing can be interpolated towards them.
    lower, upper = np.quantile(
        draws, [tail, 1 - tail], axis=0, method="nearest" if np.isinf(draws).any() else "linear"
    )
    return lower, upper
