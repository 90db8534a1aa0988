"""A monitor's numbers, and whether they are shares, percentages or cores."""

import re
import unicodedata
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from pmqn.core.errors import InputError
from pmqn.core.names import listing, quoted
from pmqn.core.types import Array
from pmqn.core.wording.figures import figure
from pmqn.readers.cells.column import Column, from_texts
from pmqn.readers.cells.numbers import LARGEST, MISSING, parse_numbers
from pmqn.readers.monitors.series import NOISE
from pmqn.readers.options import Reading

# Unmarked values that peak below the first are cores, and above the second are percentages.
_SURELY_CORES, _SURELY_PERCENT = 8, 20
_MOST_CORES = 1024
_BLANK = MISSING | {"-", "--", "undefined", "no data"}
_UNITS = {
    "percent": "%|percent|percentage|pct",
    "millicores": "millicores|mcores",
    "cores": "cores?|vcpus|cpus",
    "share": "share|ratio|fraction|0-1",
}
_SIZES = {"percent": 100, "millicores": 1000, "cores": 1, "share": 1}


class Readings(NamedTuple):
    """One resource's samples, in time order and without gaps."""

    name: str
    times: Array
    values: Array
    unit: str | None
    """One of `_UNITS`, where the source states it."""
    per_core: bool = False
    """Whether the source says that 1, or 100%, is one core."""
    is_container: bool = False


def split_header(header: str) -> tuple[str, list[str]]:
    """Split "app (%)" into a name and the units that it states."""
    name = unicodedata.normalize("NFKC", header)
    units = []
    for unit, words in _UNITS.items():
        bracketed, last = rf"\s*[(\[](?:in )?(?:{words})[)\]]", rf"(?:^|[\s_,.-]+(?:in )?)(?:{words})$"
        sign = r"|\s*%" if unit == "percent" else ""
        name, found = re.subn(f"(?i){bracketed}|{last}{sign}", "", name)
        units += [unit] * bool(found)
    return re.sub(r"(?i)^utili[sz]ation[_:]\s*(?=.)", "", name).strip(), units


def is_blank(text: str) -> bool:
    return text.casefold() in _BLANK


def without_unit(text: str) -> tuple[str, str | None]:
    """Split "43.2%", or Kubernetes's "250m", into the number and its unit."""
    text = unicodedata.normalize("NFKC", text)
    if text.endswith("%") or text.startswith("%"):
        return text.strip("% "), "percent"
    return (text[:-1], "millicores") if re.fullmatch(r"\d+m", text) else (text, None)


def parse_cells(column: Column, reading: Reading) -> tuple[Array, str | None]:
    """(rows,) numbers with NaN for blanks, and the unit that the cells state."""
    blank = np.array([is_blank(text) for text in column.texts])
    numbers, units = zip(*map(without_unit, column.texts), strict=True)
    # Blanks are spelled 0 for the parser, so that they do not send a column of numbers down its slow path.
    cells = from_texts(["0" if empty else text for text, empty in zip(numbers, blank, strict=True)])
    values = parse_numbers(replace(column, cells=cells), reading)
    column.refuse(
        ~(np.abs(values) < LARGEST),
        "but a utilization must be a number such as 0.43 or 43%. Fix the cell, or leave it blank.",
    )
    unit = next(filter(None, units), None)
    column.refuse(
        (np.array(units) != unit) & (values != 0),
        f"but other rows are in {unit}. Write them all in one unit.",
    )
    return np.where(blank, np.nan, values)[column.codes], unit


def to_shares(resources: list[Readings], reading: Reading) -> list[Readings]:
    """Scale one source's resources to shares, or to cores where `per_core` is then set."""
    for resource in resources:
        _refuse_counter(resource)
    unmarked = [resource for resource in resources if resource.unit is None]
    unit = _judge_unit(unmarked, reading) if unmarked else "share"
    return [_scaled(resource, resource.unit or unit, reading) for resource in resources]


def counter_error(name: str, why: str) -> InputError:
    return InputError(
        f"{quoted(name)} {why}, so it is a counter and not a utilization. Export its rate, as in "
        "rate(process_cpu_seconds_total[30s]). If it is a utilization, put (%) or (cores) in its header."
    )


def _refuse_counter(resource: Readings) -> None:
    """Utilization rises through a stepped test too, but not at nearly every one of many samples."""
    steps = np.diff(resource.values)
    peak = resource.values.max()
    if resource.unit is None and peak > 1 + NOISE and len(steps) >= (3 if peak > 100 * (1 + NOISE) else 20):
        resets = len(steps) // 50  # a restart sets a counter back
        if (steps < 0).sum() <= resets and (steps > 0).mean() >= 0.8:
            raise counter_error(resource.name, f"only rises, up to {figure(peak, 6)}")


def _passes_one(values: Array) -> bool:
    """Whether values pass 1 by more than noise. One high sample among many is a late tick of the monitor."""
    return bool(
        (values > 1 + NOISE).sum() > len(values) // 20 or _lasts(values > 1 + NOISE) or values.max() > 2
    )


def _lasts(marked: Array) -> bool:
    return bool((marked[1:] & marked[:-1]).any())


def _judge_unit(unmarked: list[Readings], reading: Reading) -> str:
    """One query or script writes one unit, so the busiest resource decides for all."""
    busiest = max(unmarked, key=lambda resource: resource.values.max())
    peak = busiest.values.max()
    names = listing(resource.name for resource in unmarked)
    if not any(_passes_one(resource.values) for resource in unmarked):
        if containers := [resource.name for resource in unmarked if resource.is_container]:
            reading.note(
                f"Took the utilization of {listing(containers)} as a share of all its cores. "
                'If it counts cores, add the label unit="cores" or put (cores) in its header.'
            )
        return "share"
    if peak > _SURELY_PERCENT:
        unit, other = "percent", "cores"
    elif peak <= _SURELY_CORES or busiest.is_container:
        unit, other = "cores", "%"
    else:
        raise InputError(
            f"{quoted(busiest.name)} peaks at {figure(peak)}, which could be percent or cores. Say which in "
            f"its header, as in '{busiest.name} (%)' or '{busiest.name} (cores)', or with the label "
            'unit="percent" or unit="cores".'
        )
    reading.note(
        f"Took the utilization of {names} to be in {unit}, as it reaches {figure(peak, 4)}. "
        f"If it is not, put ({other}) in the header."
    )
    return unit


def _scaled(resource: Readings, unit: str, reading: Reading) -> Readings:
    values = resource.values / _SIZES[unit]
    name = quoted(resource.name)
    if values.min() < -NOISE or values.max() > _MOST_CORES:
        odd = resource.values.min() if values.min() < -NOISE else resource.values.max()
        raise InputError(
            f"{name} has the value {figure(odd, 6)}, which is no utilization. Fix it, or leave it out."
        )
    per_core = resource.per_core or unit in ("cores", "millicores")
    if not per_core and _passes_one(values):
        if resource.unit == "share":
            raise InputError(
                f"{name} is marked as a share, but reaches {figure(values.max(), 4)}. Fix its header."
            )
        per_core = True
        reading.note(f"{name} reaches {values.max():.0%}, so 100% was taken to be one core.")
    if resource.unit == "percent" and 0 < values.max() <= 0.01:
        reading.note(f"{name} is marked as percent, and never passes 1%. If it holds shares, drop the mark.")
    return resource._replace(values=np.maximum(values, 0), unit=unit, per_core=per_core)
