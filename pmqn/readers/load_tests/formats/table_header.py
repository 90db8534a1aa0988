"""The header of a table of levels: which figure each column holds, and in which unit."""

import re
from typing import NamedTuple

from pmqn.core.errors import InputError
from pmqn.core.names import listing
from pmqn.readers.cells import header
from pmqn.readers.options import SECONDS, Reading


class Heading(NamedTuple):
    position: int
    unit: float | None = None  # where it is stated, what turns a value into seconds, per second or a share


_MEAN = "(avg|average|mean)"
_WORK = "(req|reqs|requests?|trans|transactions?|tx|txns?|ops|operations|queries|hits|calls|jobs|iterations)"
# Patterns of the header's key without its unit, best first.
_ROLES = {
    "users": "(num|numberof|noof|n)?(concurrent|virtual|active)?(users|vusers|vus)|usercount "
    "(num|numberof|noof|n)?(concurrent|active)?(clients|connections|conns)|concurrency(level)? "
    "(num|numberof|noof|n)?(concurrent|active)?threads|threadcount|thds load|vu|population n",
    "throughput": f"{_MEAN}?(throughput|tput|xput){_WORK}?{_MEAN}?|{_MEAN}?[tqr]p[smh] (request)?rate x",
    "response_time": f"{_MEAN}(response(time)?|resptime|latency|lat|rt)|(responsetime|latency|lat|rt){_MEAN} "
    f"responsetimes?|resptime|latency|rt {_MEAN}|r",
    "think_time": f"{_MEAN}?thinktime think|z",
    "failed_share": "failedshare",
    "failed": "(error|errors|failure|failures|failed|fail|ko)(rate|ratio|share|fraction) "
    "errors?|errorcount|failures?|failurecount|fails|failed(requests)?|ko",
    "requests": "(total)?requests|requestcount|samples",
    "response_time_error": "responsetimeerror",
    "throughput_error": "throughputerror",
    "class": f"{header.ROLES['class']} scenario threadgroup",
    "level": "level step",
    "start": header.START,
    "end": "end endtime ended endedat",
}
_SPELLINGS = {word: unit for unit, words in header.UNITS.items() for word in words.split()}
_SPELLINGS |= {"second": "s", "minute": "min", "hour": "h", "hr": "h", "millisecond": "ms"}
_RATES = {"s": 1.0, "m": 1 / 60, "h": 1 / 3600}
_PERCENTILE = re.compile(
    r"(?:latency|lat|responsetime|rt)?(?:(?:p|pct|percentile)(\d{2,4})|(\d{2,4})(?:th)?(?:percentile|pct|line|th)|(median))"
    r"(?:latency|responsetime)?"
)
_RESOURCE = re.compile(
    r"(?P<kind>utili[sz]ation|util|servers)[\s_:.-]+(?P<after>\w.*)|(?P<before>.*\w)[\s_.-]+(?:utili[sz]ation|util|usage)"
    r"|(?P<alone>cpu|utili[sz]ation|servers|cores)",
    re.IGNORECASE,
)
_RESOURCE_UNIT = re.compile(
    r"[\s_]*(?:[(\[] ?(%|percent|cores) ?[)\]]|(%)|(?<=[\s_])(pct|percent))$", re.IGNORECASE
)
CORES = -1.0
"""The unit of a utilization that counts busy servers."""


def time_unit(word: str) -> float | None:
    """The seconds in the unit that `word` spells."""
    return SECONDS.get(_SPELLINGS.get(word.casefold(), ""))


def stated_unit(role: str, text: str) -> float | None:
    """The unit that a text such as "ms" or "req/min" gives to a role's column."""
    if text.strip("([ ])").casefold() == "cores" and role.startswith("utilization"):
        return CORES
    return _parse(f"{role} {text}")[1]


def is_levels(names: list[str], reading: Reading) -> bool:
    """A load and its result. A time beside a response time makes a log, and stations make snapshots."""
    if reading.columns.keys() & {"users", "throughput", "response_time", "think_time"}:
        return True
    if any(
        reading.columns.get(role) for role in ("station", "count", "time", "sample", "duration", "client")
    ):
        return False
    keys = {_parse(name)[0] for name in names}

    def has(role: str, most: int | None = None) -> bool:
        patterns = "|".join(_ROLES[role].split()[:most])
        return any(re.fullmatch(patterns, key) for key in keys)

    def has_any(*roles: str) -> bool:
        return any(keys & set(header.ROLES[role].split()) for role in roles)

    if not has("users") or (has_any("station") and has_any("time", "sample")):
        return False
    if has_any("client") and has_any("duration") and has_any("time", "start", "end"):
        return False
    if has("throughput", 1):
        return not any(header.is_pair(name) and not _RESOURCE.fullmatch(name) for name in names)
    if has_any("time", "sample", "start", "end") or "think" in keys:
        return False
    return has("response_time", 2) or keys >= {"n", "x"}


def find_headings(names: list[str], reading: Reading) -> dict[str, Heading]:
    """By role. Percentiles have roles such as "p95", and resources "utilization cpu" or "servers cpu"."""
    if unknown := reading.columns.keys() - _ROLES.keys():
        raise InputError(
            f"A table of levels has no role {listing(unknown)}. Its roles are {listing(_ROLES, 20)}."
        )
    parsed = [_parse(name) for name in names]
    found = {}
    for role, name in reading.columns.items():
        if name is not None:
            i = header.named_column(names, name, role)
            found[role] = Heading(i, parsed[i][1])
    for role, patterns in _ROLES.items():
        taken = {heading.position for heading in found.values()}
        for pattern in [] if role in reading.columns else patterns.split():
            matches = [
                i for i, (key, _) in enumerate(parsed) if i not in taken and re.fullmatch(pattern, key)
            ]
            if matches:
                i = header.only_column(matches, names, role)
                found[role] = Heading(i, parsed[i][1])
                break
    taken = {heading.position for heading in found.values()}
    for i, name in enumerate(names):
        if i not in taken and (other := _percentile(name) or _resource(name)):
            if other[0] in found:
                header.only_column([found[other[0]].position, i], names, other[0])
            found[other[0]] = Heading(i, other[1])
    return found


def _parse(name: str) -> tuple[str, float | None]:
    """The key without its unit, and the unit."""
    words = header.header_words(name[:200].replace("/", " per ").replace("%", " percent "))
    if len(words) > 1 and ({"percent", "pct"} & {words[0], words[-1]}):
        return "".join(word for word in words if word not in ("percent", "pct")), 0.01
    seconds = time_unit(words[-1]) if len(words) > 1 else None
    if seconds and (words[-2] == "per" or re.fullmatch(_WORK, words[-2]) or words[0] == "throughput"):
        key = "".join(word for word in words[:-1] if word != "per")
        is_rate = key.startswith("throughput") or re.fullmatch(f"{_MEAN}?(http)?{_WORK}", key)
        return "throughput" if is_rate else key, 1 / seconds
    if seconds:
        return "".join(words[:-2] if words[-2] == "in" else words[:-1]), seconds
    if rate := re.fullmatch(f"{_MEAN}?(throughput)?[tqr]p(?P<per>[smh])", "".join(words)):
        return "throughput" if "throughput" in words else rate[0], _RATES[rate["per"]]
    return "".join(words), None


def _percentile(name: str) -> tuple[str, float | None] | None:
    key, unit = _parse(name.replace("%", "th").replace("thile", "th"))
    if not (match := _PERCENTILE.fullmatch(key)):
        return None
    digits = match[1] or match[2] or "50"
    return None if digits == "100" else (f"p{float(f'{digits[:2]}.{digits[2:]}'):g}", unit)


def _resource(name: str) -> tuple[str, float | None] | None:
    unit = None
    if stated := _RESOURCE_UNIT.search(name[:200]):
        name = name[: stated.start()]
        unit = CORES if "cores" in stated[0].lower() else 0.01
    if not (match := _RESOURCE.fullmatch(name[:200])):
        return None
    alone = (match["alone"] or "").lower()
    if alone in ("servers", "cores"):
        return "servers system", None
    kind = "servers" if (match["kind"] or "").lower() == "servers" else "utilization"
    return f"{kind} {match['after'] or match['before'] or 'cpu' * (alone == 'cpu') or 'resource'}", unit
