import re

import pandas as pd
import pytest

from pmqn import InputError, read_states

HEADER = "SAMPLE_ID,SESSION_ID,SESSION_TYPE,SESSION_STATE,WAIT_CLASS\n"


def test_background_sessions_are_not_clients_and_hide_no_idle_tick(read):
    rows = "1,11,FOREGROUND,ON CPU,\n1,2,BACKGROUND,ON CPU,\n2,3,BACKGROUND,WAITING,System I/O\n"
    states = read(f"{HEADER}{rows}3,11,FOREGROUND,ON CPU,\n5,12,FOREGROUND,ON CPU,\n", population=2)
    assert states.stations == ("cpu", "think")
    assert states.counts[:, 0, 0].tolist() == [1, 0, 1, 0, 1]
    assert "Left out 2 rows of background sessions." in states.notes


def test_the_program_tells_where_nothing_else_does(read):
    programs = [
        "JDBC Thin Client",
        *(f"oracle@db1 ({name})" for name in ("J001", "S000", "LGWR", "PMON", "P00A")),
    ]
    states = read("SAMPLE_ID,PROGRAM,WAIT_CLASS\n" + "".join(f"1,{program},\n" for program in programs))
    assert states.counts.ravel().tolist() == [3]


@pytest.mark.parametrize("null", ["(null)", "NULL", "<null>", "¤", "-"])
def test_null_markers(read, null):
    rows = f"1,11,{null},{null},{null}\n1,12,Commit,{null},shop\n"
    states = read(
        f"SAMPLE_ID,SESSION_ID,WAIT_CLASS,QC_SESSION_ID,MODULE\n{rows}", columns={"class": "module"}
    )
    assert (states.stations, states.classes) == (("Commit", "cpu"), ("shop", "unnamed"))
    assert states.counts.tolist() == [[[1, 0], [0, 1]]]


def test_a_parallel_query_is_one_job_whether_or_not_its_coordinator_is_listed():
    rows = [(1, 11, 11, "Commit"), (1, 51, 11, None), (1, 52, 11, None), (1, 12, None, None)]
    rows += [(2, 51, 11, "User I/O"), (2, 52, 11, "User I/O"), (2, 53, 12, None), (2, 54, 12, None)]
    rows += [(3, 11, None, "Commit"), (3, 51, 11, None)]
    states = read_states(
        pd.DataFrame(rows, columns=["SAMPLE_ID", "SESSION_ID", "QC_SESSION_ID", "WAIT_CLASS"])
    )
    assert states.stations == ("Commit", "cpu", "User I/O")
    assert states.counts[:, :, 0].tolist() == [[1, 1, 0], [0, 1, 1], [1, 0, 0]]


def test_a_sample_of_v_session_shows_the_last_wait_of_a_running_session(read):
    states = read(
        "TIME,SID,TYPE,STATUS,STATE,WAIT_CLASS\n0,1,BACKGROUND,ACTIVE,WAITING,Idle\n"
        "0,11,USER,ACTIVE,WAITED SHORT TIME,User I/O\n0,12,USER,INACTIVE,WAITING,Idle\n"
        "0,13,USER,ACTIVE,WAITING,Commit\n0,14,USER,ACTIVE,WAITED KNOWN TIME,Idle\n"
    )
    assert (states.stations, states.counts.ravel().tolist()) == (("Commit", "cpu", "think"), [1, 2, 1])


RAC = pd.DataFrame(
    [(1, 100 + i, float(i), 11, None) for i in range(8)]
    + [(2, 900 + i, i + 0.5, 11, "Cluster") for i in range(8)],
    columns=["INST_ID", "SAMPLE_ID", "SAMPLE_TIME", "SESSION_ID", "WAIT_CLASS"],
)


def test_several_instances_are_refused_with_advice_that_works():
    with pytest.raises(InputError, match="RAC instances '1', '2'") as refusal:
        read_states(RAC, population=2)
    column, other = re.search(r"--columns class=(\w+) --exclude (\w+)", str(refusal.value)).groups()
    advised = read_states(RAC, population=2, columns={"class": column}, exclude=other)
    for states in (advised, read_states(RAC[RAC["INST_ID"] == 1], population=2)):
        assert states.stations == ("cpu", "think")
        assert states.counts[:, :, 0].tolist() == [[1, 1]] * 8
    with pytest.raises(InputError, match="several RAC instances"):
        read_states(RAC.drop(columns="INST_ID"), population=2)


def test_a_history_without_waits_is_refused(read):
    with pytest.raises(InputError, match="no WAIT_CLASS"):
        read("SAMPLE_ID,SESSION_ID,SESSION_STATE\n1,11,ON CPU\n2,11,WAITING\n")
