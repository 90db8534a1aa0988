"""Which column plays which role."""

import re
import unicodedata
from collections.abc import Iterable, Mapping

import numpy as np

from pmqn.core.errors import InputError
from pmqn.core.names import listing, plural
from pmqn.core.types import Array
from pmqn.readers.cells.column import Column, Source, Table, joined, keep_rows
from pmqn.readers.cells.dates import TIME_OF_DAY
from pmqn.readers.options import Reading

# A visit includes its wait, so where a log has both, the other is only the start of service.
ARRIVAL = "arrival arrivaltime arrivaldate arrive arrived arrivedat enqueued enqueuedat submit submittime"
START = "start starttime started startedat begin"
# The names that each role goes by, best first, as `header_key` spells them.
ROLES = {
    "time": "time sampletime timestamp snapshottime sampledat datetime ts t now clocktimestamp date",
    "sample": "sample sampleid snapshot snapshotid tick",
    "station": "station stationname stationid resource tier waitclass",
    "class": "class jobclass classname classid customerclass requestclass workload",
    "count": "count counts jobs njobs numjobs jobcount queuelength n",
    "start": f"{ARRIVAL} {START}",
    "end": "end endtime ended endedat departure departuretime exitdate exittime finish finishtime "
    "finished finishedat completion completiontime",
    "duration": "duration elapsed elapsedtime responsetime residencetime sojourntime requesttime latency",
    "client": "client clientid user userid thread threadid threadname vu customer customerid idnumber "
    "session sessionid pid",
    "request": "request requestid traceid transactionid",
}
# In a wide table these would be stations, so they count only where the table cannot be wide.
LOOSE_ROLES = ROLES | {"station": ROLES["station"] + " node server queue service device"}
_KNOWN = {name for names in LOOSE_ROLES.values() for name in names.split()}
_KNOWN |= {"state", "waiteventtype", "applicationname", "label", "think", "waitevent", "sessionstate"}
_KNOWN |= {"users", "threads", "clients", "vus", "concurrency", "throughput", "tps", "qps", "rps"}
_INDEX = re.compile(r"|unnamed\d+|index|level0|indexlevel\d|row|rownumber|id")
TOTAL = re.compile(r"(grand )?totals?:?|sum|average|avg|mean", re.IGNORECASE)
"""What a spreadsheet calls a row that sums up the others."""
UNITS = {
    "ns": "ns nanos nanoseconds",
    "us": "us μs usec micros microseconds",
    "ms": "ms msec millis milliseconds",
    "s": "s sec secs seconds",
    "min": "min minutes",
    "h": "h hours",
}


def header_key(name: str) -> str:
    return "".join(header_words(name))


def header_words(name: str) -> list[str]:
    spaced = re.sub(r"(?<=[a-z])(?=[A-Z])", " ", unicodedata.normalize("NFKC", name))
    return re.findall(r"[^\W_]+", spaced.casefold())


def split_unit(name: str) -> tuple[str, str | None]:
    """Split "Duration (ms)" into its key and its unit of time."""
    words = header_words(name)
    for unit, spellings in UNITS.items():
        if len(words) > 1 and words[-1] in spellings.split():
            return "".join(words[:-1]), unit
    return "".join(words), None


def is_pair(name: str) -> bool:
    """Whether a name has the form station:class."""
    return bool(re.fullmatch(r"[^:]*[^:\s]\s*:\s*[^:\s].*", name[:500]))


def is_index(name: str) -> bool:
    return bool(_INDEX.fullmatch(header_key(name)))


def is_number_or_date(cell: str) -> bool:
    return bool(re.match(r"[-+]?\d[\d\s.,:/+-]*($|[TeE][-+]?\d)", cell[:200]))


def header_score(cells: Iterable[str], reading: Reading) -> tuple[bool, int, int]:
    """How much a row looks like a header. Scores compare as tuples."""
    filled = [cell[:200] for cell in cells if cell]
    known = _KNOWN | {header_key(name) for name in reading.columns.values() if name}
    n_known = sum(split_unit(cell)[0] in known or header_key(cell) in known for cell in filled)
    is_text = not any(map(is_number_or_date, filled))
    # One cell alone is a title, or a row split at the wrong separator.
    return is_text and len(filled) > 1, n_known + sum(map(is_pair, filled)) // 2, len(filled)


def find_roles(names: list[str], aliases: Mapping[str, str], reading: Reading) -> dict[str, int]:
    """The position of the column for each role in `aliases` that has one."""
    if unknown := reading.columns.keys() - ROLES.keys():
        raise InputError(
            f"The columns option has the unknown role {unknown.pop()!r}. The roles are {listing(ROLES)}."
        )
    keys = [header_key(name) for name in names]
    found = {}
    for role, name in reading.columns.items():
        if name is not None:
            found[role] = named_column(names, name, role)
    stems = [split_unit(name)[0] for name in names]
    free = [i for i, name in enumerate(names) if i not in found.values() and not is_pair(name)]
    for role in aliases.keys() - reading.columns.keys():
        for alias in aliases[role].split():
            if matches := [i for i in free if alias in (keys[i], stems[i])]:
                found[role] = only_column(matches, names, role)
                break
    return {role: found[role] for role in aliases if role in found}


def named_column(names: list[str], name: str, role: str) -> int:
    """The position of the column that the user named for a role."""
    matches = [i for i, other in enumerate(names) if other == name]
    matches = matches or [i for i, other in enumerate(names) if header_key(other) == header_key(name)]
    if not matches:
        raise InputError(f"There is no column {name!r} for {role}. The columns are {listing(names)}.")
    return only_column(matches, names, role)


def only_column(matches: list[int], names: list[str], role: str) -> int:
    if len(matches) > 1:
        raise InputError(
            f"The columns {listing(names[i] for i in matches)} could each be the {role}. "
            f"Rename all but one, or choose with --columns {role}=NAME."
        )
    return matches[0]


def missing_column(role: str, names: list[str]) -> InputError:
    return InputError(
        f"There is no {role} column among {listing(names)}. "
        f"Name it with the columns option, such as --columns {role}=NAME."
    )


def note_roles(names: list[str], roles: Mapping[str, int], reading: Reading) -> None:
    """Note the columns that were recognised by another name, and those that play no part."""
    guessed = [
        f"{names[i]!r} as the {role}"
        for role, i in roles.items()
        if role in ROLES and role not in reading.columns and split_unit(names[i])[0] != role
    ]
    if guessed:
        reading.note(f"Took column {', '.join(guessed)}.")
    others = [name for i, name in enumerate(names) if i not in roles.values()]
    if unused := [name for name in others if not is_index(name) and header_key(name) != "date"]:
        reading.note(f"Columns not used: {listing(unused)}.")


def load_table(source: Source, roles: Mapping[str, int], reading: Reading) -> Table:
    """Load columns by role, without empty rows, ruled lines and repeats of the header."""
    days = [i for i, name in enumerate(source.names) if header_key(name) == "date" and i != roles.get("time")]
    stamps = [role for role in ("time", "start", "end") if role in roles]
    if not days or not stamps:
        return _load(source, roles, reading)
    table = _load(source, {**roles, "date": days[0]}, reading)
    date = table.pop("date")
    for role in stamps:
        if TIME_OF_DAY.fullmatch(table[role].text(0)):
            table[role] = joined(date, table[role])
            reading.note(f"Took the day of each time from column {date.name!r}.")
    return table


def without_totals(table: Table, labels: list[Column], what: str, reading: Reading) -> Table:
    """Leave out the rows that one of the `labels` calls a total."""
    is_total = np.any([column.where(TOTAL.fullmatch) for column in labels], axis=0)
    if is_total.all() or not is_total.any():
        return table
    reading.note(
        f"Left out {plural(is_total.sum(), 'row')} of {what}, starting with "
        f"{labels[0].place(int(is_total.argmax()))}."
    )
    return keep_rows(table, ~is_total)


def _load(source: Source, roles: Mapping[str, int], reading: Reading) -> Table:
    positions = sorted(set(roles.values()))
    loaded = dict(zip(positions, source.load(positions), strict=True))
    table = {role: loaded[i] for role, i in roles.items()}
    columns = sorted(loaded.values(), key=lambda column: len(column.cells))
    filler = _filler_rows(columns)
    if filler.size == len(columns[0]):
        raise InputError("The table has a header but no rows of data. Check the export that wrote it.")
    if not filler.size:
        return table
    if len(positions) < len(source.names) or any(columns[0].take(filler).texts):
        reading.note(
            f"Left out {plural(filler.size, 'row')} with no values or a repeat of the header, "
            f"starting with {columns[0].place(filler[0])}."
        )
    keep = np.ones(len(columns[0]), dtype=bool)
    keep[filler] = False
    return keep_rows(table, keep)


def _filler_rows(columns: list[Column]) -> Array:
    """Columns come shortest first, so that the long ones are read only at the suspect rows."""

    def is_filler(column: Column) -> list[bool]:
        return [text in ("", column.name) or text.lstrip(":").startswith("---") for text in column.texts]

    marks = np.array(is_filler(columns[0]), dtype=bool)
    rows = np.flatnonzero(marks[columns[0].codes]) if marks.any() else np.empty(0, dtype=int)
    for column in columns[1:]:
        if rows.size:
            suspects = column.take(rows)
            rows = rows[np.array(is_filler(suspects))[suspects.codes]]
    return rows


def deciding_roles(names: list[str], reading: Reading) -> set[str]:
    """The roles present, of those that tell one kind of table from another."""
    deciding = ("station", "count", "start", "end", "duration")
    return set(find_roles(names, {role: ROLES[role] for role in deciding}, reading))
