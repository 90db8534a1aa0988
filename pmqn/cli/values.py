"""Parsers for the values of options, such as ``browse=0.4,search=0.8``."""

import re
from argparse import Action, ArgumentError, ArgumentParser, ArgumentTypeError, Namespace
from collections.abc import Callable
from typing import Any

from pmqn.core.wording.figures import in_full
from pmqn.readers.options import SECONDS


def number(text: str) -> float:
    try:
        return float(text)
    except ValueError:
        raise ArgumentTypeError(f"{text.strip()!r} is not a number{_without_unit(text)}") from None


def _without_unit(text: str) -> str:
    found = re.fullmatch(r"(\d+\.?\d*|\.\d+) ?([a-z]+)", text.strip().lower())
    if found is None or (unit := {"m": "min", "sec": "s"}.get(found[2], found[2])) not in SECONDS:
        return ""
    return f". Leave out the unit: in seconds, that is {in_full(float(found[1]) * SECONDS[unit])}"


def percentile(text: str) -> float:
    """``95``, ``p95`` or ``95%``."""
    return number(text.strip().lower().removeprefix("p").removesuffix("%"))


def share(text: str) -> float:
    """``0.1`` or ``10%``."""
    return number(text[:-1]) / 100 if text.endswith("%") else number(text)


def chance(text: str) -> float:
    """``0.95`` or ``95%``."""
    if not 0 < (value := share(text)) < 1:
        raise ArgumentTypeError(f"{text!r} is not between 0 and 1, as 0.95 and 95% are")
    return value


def whole_number(least: int) -> Callable[[str], int]:
    def parse(text: str) -> int:
        if not text.isdecimal() or int(text) < least:
            raise ArgumentTypeError(f"{text!r} is not a whole number of {least} or more")
        return int(text)

    return parse


def names(text: str) -> list[str]:
    return [name.strip() for name in text.split(",")]


def pairs(text: str, value: Callable[[str], object] = str.strip) -> dict[str, object]:
    """``name=value,name=value``. A name may hold commas, since a value cannot."""
    found = list(re.finditer(r"(.+?)=([^,=]*)(?:,|$)", text))
    if not found or "".join(match[0] for match in found) != text:
        raise ArgumentTypeError(f"{text!r} is not of the form name=value,name=value")
    result = {match[1].strip(): value(match[2]) for match in found}
    if len(result) < len(found):
        raise ArgumentTypeError(f"{text!r} gives a name twice")
    return result


def numbers_by_name(text: str) -> float | dict[str, object]:
    """``name=number,...``, or one number."""
    if "=" not in text and "," in text:
        raise ArgumentTypeError(f"{text!r} needs names, as in name=value,name=value. Or give one number")
    return pairs(text, number) if "=" in text else number(text)


def servers(text: str) -> dict[str, object]:
    """``cpu=4,db=infer,net=inf,disk=1:1.6:1.9``, the last being speeds with 1, 2 and 3 or more jobs."""

    def entry(value: str) -> object:
        if value.strip().lower() == "infer":
            return "infer"
        return list(map(number, value.split(":"))) if ":" in value else number(value)

    if "=" not in text:
        raise ArgumentTypeError(f"{text!r} needs the name of its station, as in STATION={text}")
    return pairs(text, entry)


def merge(text: str) -> dict[str, list[str]]:
    """``lock=Lock,Timeout``."""
    name, equals, parts = text.partition("=")
    if not (equals and name.strip() and parts.strip()) or "=" in parts:
        raise ArgumentTypeError(
            f"{text!r} is not of the form new=old,old; repeat --merge for each new station"
        )
    return {name.strip(): names(parts)}


def loads(text: str) -> list[float]:
    try:
        return [float(part) for part in text.split(",")]
    except ValueError:
        raise ArgumentTypeError(f"{text!r} is not a list of loads such as 50,100,200") from None


LISTS: dict[str | None, Callable[[str], object]] = {
    "CLASS=X,...": numbers_by_name,
    "ROLE=NAME,...": pairs,
    "NEW=OLD,...": merge,
    "CLASS,...": names,
    "STATION,...": names,
}


class Gather(Action):
    """Lets an option be repeated, without a later use silently replacing an earlier one."""

    def __call__(
        self, parser: ArgumentParser, namespace: Namespace, values: Any, option_string: str | None = None
    ) -> None:
        earlier = getattr(namespace, self.dest)
        if isinstance(earlier, list):
            values = earlier + values
        elif earlier is not None:
            if not (isinstance(earlier, dict) and isinstance(values, dict)) or earlier.keys() & values.keys():
                raise ArgumentError(self, "gives a value twice")
            values = earlier | values
        setattr(namespace, self.dest, values)
