"""One query's results, in the layouts that psql 15 writes and that SQL*Plus is documented to write."""

import pytest

from pmqn import InputError

NAMES = ["sample_time", "pid", "application_name", "state", "wait_event_type", "query"]
TICKS = [
    [
        [stamp, "7", "網店", "active", "", "SELECT a || b"],
        [stamp, "8", "網店", state, wait, "SET"],
        [stamp, "9", "admin", "active", "", "SELECT now()\nFROM pg_stat_activity"],
    ]
    for stamp, state, wait in [
        ("2026-03-31 10:00:00.25+00", "idle", "Client"),
        ("2026-03-31 10:00:01+00", "active", "IO"),
    ]
]
TITLE = "Tue Mar 31 10:00:00 2026 (every 0.5s)"


def width(text):
    return len(text) + sum(char > "\u2e80" for char in text)


def aligned(rows, border=1):
    sizes = [
        max(width(part) for row in [NAMES, *rows] for part in row[i].split("\n")) for i in range(len(NAMES))
    ]

    def line(cells, more=False):
        padded = [cell + " " * (size - width(cell)) for cell, size in zip(cells, sizes, strict=True)]
        text = (" | " if border else " ").join(padded) + ("+" if more else " ")
        return [text, f" {text}", f"| {text}|"][border]

    ruler = "+".join("-" * (size + 2) for size in sizes)
    ruler = [" ".join("-" * size for size in sizes), ruler, f"+{ruler}+"][border]
    lines = [line(NAMES), ruler]
    for *cells, query in rows:
        first, *rest = query.split("\n")
        lines += [line([*cells, first], bool(rest)), *(line([""] * len(cells) + [part]) for part in rest)]
    box = [ruler] * (border == 2)
    return "\n".join([f"     {TITLE}", "", *box, *lines, *box, f"({len(rows)} rows)", "", "Time: 0.8 ms", ""])


def expanded(rows):
    lines = [TITLE, ""]
    for number, row in enumerate(rows, 1):
        lines.append(f"-[ RECORD {number} ]----+------------")
        lines += [
            f"{name:16} | {cell}".replace("\n", f"+\n{'':16} | ")
            for name, cell in zip(NAMES, row, strict=True)
        ]
    return "\n".join([*lines, "", ""])


def csv(rows):
    return "".join(
        ",".join(f'"{cell}"' if "\n" in cell else cell for cell in row) + "\n" for row in [NAMES, *rows]
    )


SELECT = "select now() as sample_time, pid, application_name, state, wait_event_type, query from t;\n"
LAYOUTS = {
    "aligned": aligned,
    "no border": lambda rows: aligned(rows, 0),
    "boxed": lambda rows: aligned(rows, 2),
    "unicode": lambda rows: (
        aligned(rows)
        .replace("-+-", "─┼─")
        .replace("--", "──")
        .replace("─-", "──")
        .replace(" | ", " │ ")
        .replace("+\n", "↵\n")
    ),
    "translated": lambda rows: (
        aligned(rows).replace("rows", "Zeilen").replace("every 0.5s", "alle 0,5s").replace("Time", "Zeit")
    ),
    "expanded": expanded,
    "timing": lambda rows: f"{csv(rows)}Time: 1234.567 ms (00:01.235)\n",
    "settings": lambda rows: f"SET\nOutput format is csv.\n{csv(rows)}",
    "prompt": lambda rows: f"shop=# {SELECT}{csv(rows)}",
    "echo": lambda rows: SELECT + csv(rows),
    "date": lambda rows: f"=== next sample\n{csv(rows)}",
}


@pytest.mark.parametrize("line_end", ["\n", "\r\n"])
@pytest.mark.parametrize("layout", LAYOUTS)
def test_psql(read, layout, line_end):
    text = "Timing is on.\n" + "".join(map(LAYOUTS[layout], TICKS)) + "^CCancel request sent\n"
    states = read(text.replace("\n", line_end))
    assert (states.stations, states.classes) == (("cpu", "IO", "think"), ("網店",))
    assert states.counts[:, :, 0].tolist() == [[1, 0, 1], [1, 1, 0]]
    assert states.times.tolist() == [0, 0.75]
    assert any("that psql or SQL*Plus added" in note for note in states.notes)


def test_a_failed_query_is_noted(read):
    states = read(f"{csv(TICKS[0])}psql:a.sql:4: ERROR:  out of memory\n{csv(TICKS[1])}")
    assert any("1 error message" in note and "out of memory" in note for note in states.notes)


@pytest.mark.parametrize("layout", [aligned, expanded])
def test_a_recording_that_is_cut_short(read, layout):
    text = "".join(map(layout, TICKS))
    states = read(text[: text.rindex("admin")])
    assert states.counts[:, :, 0].tolist() == [[1, 0, 1], [1, 1, 0]]
    assert any("cut short" in note for note in states.notes)


@pytest.mark.parametrize(
    ("text", "message"),
    [
        (aligned(TICKS[0]).replace(" idle ", " lazy "), "row 6, column 'state'"),
        (aligned(TICKS[0]).replace("| idle ", ""), "row 6.*does not fit the ruled columns"),
        (expanded(TICKS[0]).replace("state            | idle\n", ""), "record in row 10 has no 'state'"),
        ("now,0\npid,7\nstate,active\nwait_event_type,IO\n" * 2, r"\\x"),
        ("0|7|shop|active|IO\n1|7|shop|idle|Client\n", "with -t"),
        ("now|state|wait_event_type|query\n0|active||SELECT a || b\n", "psql -A"),
        ("SAMPLE_ID SAMPLE_TIME\n--------- -----------\nWAIT_CLASS\n----------\n1 2\nCommit\n", "LINESIZE"),
    ],
    ids=range(7),
)
def test_the_true_cause_is_named(read, text, message):
    with pytest.raises(InputError, match=message):
        read(text)


COMMAND = (
    "SQL> select sample_id, session_id, session_type,\n  2  session_state, a, b, c, wait_class from ash;\n"
)
SPOOLS = {
    "markup": '\n"SAMPLE_ID","SESSION_ID","SESSION_TYPE","SESSION_STATE","WAIT_CLASS"\n'
    '{0},11,"FOREGROUND","ON CPU",\n{0},12,"FOREGROUND","WAITING","User I/O"\n{0},2,"BACKGROUND","ON CPU",\n',
    "columns": "\n SAMPLE_ID SESSION_ID SESSION_TY SESSION WAIT_CLASS\n"
    "---------- ---------- ---------- ------- ----------------\n"
    "\t {0}\t   11 FOREGROUND ON CPU\n\t {0}\t   12 FOREGROUND WAITING User I/O\n"
    "\t {0}\t    2 BACKGROUND ON CPU\n",
    "colsep": "\n SAMPLE_ID,SESSION_ID,SESSION_TY,SESSION,WAIT_CLASS\n"
    "----------,----------,----------,-------,----------\n"
    "  {0},  11,FOREGROUND,ON CPU ,\n  {0},  12,FOREGROUND,WAITING,User I/O\n  {0},  2,BACKGROUND,ON CPU ,\n",
}


@pytest.mark.parametrize("command", ["", COMMAND])
@pytest.mark.parametrize("layout", SPOOLS)
def test_sql_plus(read, layout, command):
    results = [
        f"{command}{SPOOLS[layout].format(i)}\n3 rows selected.\n\nElapsed: 00:00:00.01\n" for i in (1, 2)
    ]
    states = read("".join(results) + "\nno rows selected\n\nSQL> spool off\n", population=3)
    assert states.stations == ("cpu", "think", "User I/O")
    assert states.counts[:, :, 0].tolist() == [[1, 1, 1]] * 2
