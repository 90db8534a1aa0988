"""The lines that psql and SQL*Plus print around the rows of a query."""

import re

from pmqn.core.names import plural, quoted
from pmqn.readers.options import Reading

_PROMPT = r"(?:SQL|\w+@[\w.-]+ ?)>|[\w-]+=[*!?]?[#>]"
# psql's footer, timing and \watch title are matched by their shape, since it translates their words.
_PSQL = (
    r"\(\d+ ?[^\W\d]+\)|\w+ ?: [\d.,]+ ms( \(.*\))?|.*\(([^\W\d]+ )+[\d.,]+ ?s\)"
    r"|[A-Z][a-z]+( [a-z]+){0,3} is \S.*\.|SET|RESET|BEGIN|COMMIT|ROLLBACK|DO|\\[a-z]+\b.*"
    r"|(\^C)?Cancel request sent|\^C|(psql:.*: )?(ERROR|FATAL|WARNING|NOTICE|DETAIL|HINT):  .*"
    r"|psql \(\d.*|Type \"help\" for help\."
)
_SQL_PLUS = (
    r"([\d,]+|no) rows? selected\.?|Elapsed: [\d:.]+|(Session altered|Connected|Commit complete)\."
    r"|PL/SQL procedure successfully completed\.|(ORA|SP2)-\d+: .*|ERROR( at line \d+)?:|(old|new) +\d+: .*"
    r"|SQL\*Plus: .*|Version [\d.]+|Copyright \(c\) .*|Last Successful login .*|Connected to:"
    r"|(Disconnected from )?Oracle Database .*|With the .* options?"
)
_REMARK = re.compile(rf"\s*(?:{_PSQL}|{_SQL_PLUS}|(?:{_PROMPT})(?: .*)?)\s*")
# SQL*Plus numbers the further lines of a statement, and psql changes the = of its prompt.
_TYPED = rf"(?:{_PROMPT}) [^\r\n]*(?:\r?\n(?: {{1,2}}\d\d?[ *] |[\w-]+[-('\"][*!?]?[#>] )[^\r\n]*)*"
_ECHO = re.compile(rb'(?i)select\s[^"]*\b(wait_event|wait_class)[^"]*')


def is_remark(line: str) -> bool:
    return len(line) < 1000 and bool(_REMARK.fullmatch(line))


def without_commands(data: bytes, head: list[bytes]) -> bytes:
    """Put a bare prompt for each line of an echoed command, which has as many commas as the rows have."""
    echoes = {line.rstrip(b"\r\n") for line in head if _ECHO.fullmatch(line)}
    patterns = [re.escape(line) + rb"(?=\r?$)" for line in sorted(echoes)]
    if any(re.match(_TYPED.encode(), line) for line in head):
        patterns.append(_TYPED.encode())
    if not patterns:
        return data
    commands = re.compile(b"^(?:%b)" % b"|".join(patterns), re.MULTILINE)
    return commands.sub(lambda match: b"SQL>" + b"\nSQL>" * match[0].count(b"\n"), data)


def note_remarks(remarks: list[tuple[int, str]], reading: Reading) -> None:
    """Note the skipped lines, given with their row numbers. A failed query leaves a gap, so it is named."""
    if not remarks:
        return
    number, text = remarks[0]
    reading.note(
        f"Left out {plural(len(remarks), 'line')} that psql or SQL*Plus added, starting with row "
        f"{number}: {quoted(text.strip())}."
    )
    if errors := [remark for remark in remarks if re.search(r"(ERROR|FATAL):  |ORA-\d", remark[1])]:
        reading.note(
            f"The recording holds {plural(len(errors), 'error message')}, starting with row "
            f"{errors[0][0]}: {quoted(errors[0][1].strip())}."
        )
