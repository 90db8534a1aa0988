import pandas as pd
import pytest

from pmqn import InputError, read_states

DUMP = """sample_time,pid,application_name,backend_type,state,wait_event_type,query
2026-03-31 10:00:00.1+00,1,shop,client backend,active,,"SELECT a,
  b FROM t"
2026-03-31 10:00:00.1+00,2,shop,client backend,active,Lock,UPDATE t
2026-03-31 10:00:00.1+00,3,,client backend,idle,Client,
2026-03-31 10:00:00.1+00,4,psql,client backend,active,,SELECT * FROM pg_stat_activity
2026-03-31 10:00:00.1+00,5,,checkpointer,,Activity,
2026-03-31 10:00:00.6+00,1,shop,client backend,idle in transaction,Client,BEGIN
2026-03-31 10:00:00.6+00,2,shop,client backend,active,Timeout,SELECT pg_sleep(1)
2026-03-31 10:00:00.6+00,3,,client backend,active,IO,VACUUM
2026-03-31 10:00:00.6+00,6,shop,parallel worker,active,,SELECT 1
"""


def test_rows_become_stations(read):
    states = read(DUMP, merge={"lock": ["Lock", "Timeout"]})
    assert (states.stations, states.classes) == (("cpu", "IO", "lock", "think"), ("shop", "unnamed"))
    assert states.counts.tolist() == [[[1, 0], [0, 0], [1, 0], [0, 1]], [[0, 0], [0, 1], [1, 0], [1, 0]]]
    assert states.times.tolist() == [0, 0.5]
    notes = " ".join(states.notes)
    assert "2 rows of background processes" in notes
    assert "1 row of the monitor" in notes


def test_only_active_rows_with_a_population(read):
    text = "now,usename,wait_event_type\n0,ann,\n1,ann,IO\n1,ann,NULL\n3,ann,\n"
    states = read(text, population=2)
    assert states.counts[:, :, 0].tolist() == [[1, 0, 1], [1, 1, 0], [0, 0, 2], [1, 0, 1]]


@pytest.mark.parametrize(
    ("n_waits", "merge", "stations"),
    [(1, None, ("cpu",)), (20, None, ("Client", "cpu")), (1, {"net": "Client"}, ("cpu", "net"))],
)
def test_only_a_stray_client_wait_counts_as_cpu(n_waits, merge, stations):
    waits = ["Client"] * n_waits + [None] * (2000 - n_waits)
    frame = pd.DataFrame({"time": range(2000), "state": "active", "wait_event_type": waits})
    assert read_states(frame, merge=merge).stations == stations


@pytest.mark.parametrize(
    ("text", "message"),
    [
        (DUMP.replace("sample_time", "query_start"), "no time column"),
        (DUMP.replace("00.6", "00.1"), "row 7, column 'pid'.*already has a row"),
        (DUMP.replace("idle,", "disabled,"), "row 4, column 'state'"),
        ("time,state,wait_event_type\n0,,\n", "pg_monitor"),
        (
            "time,wait_event_type\n" + "".join(f"{i // 9}.0000{i % 9},IO\n" for i in range(45)),
            "clock_timestamp",
        ),
    ],
    ids=range(5),
)
def test_unusable_dumps(read, text, message):
    with pytest.raises(InputError, match=message):
        read(text)


@pytest.mark.parametrize("count", ["count", "n", "sessions"])
def test_a_grouped_dump_keeps_its_counts(read, count):
    states = read(
        f"now,application_name,state,wait_event_type,{count}\n0,web,idle,Client,9\n0,web,active,,3\n"
    )
    assert states.counts.ravel().tolist() == [3, 9]


def test_a_dump_without_idle_rows_gets_its_thinkers_back(read):
    rows = "0,1,active,\n1,1,active,\n2,2,idle in transaction,Client\n4,1,active,\n4,2,active,\n"
    states = read("now,pid,state,wait_event_type\n" + rows, population=3)
    assert states.counts[:, :, 0].tolist() == [[1, 2], [1, 2], [0, 3], [0, 3], [2, 1]]


def test_only_real_wait_types_may_be_absent_from_a_merge(read):
    states = read(DUMP, merge={"lock": ["Lock", "LWLock", "Timeout"], "ipc": "IPC"})
    assert states.stations == ("cpu", "IO", "lock", "think")
    with pytest.raises(InputError, match="'Lok'"):
        read(DUMP, merge={"lock": ["Lok", "Timeout"]})


@pytest.mark.parametrize("null", ["", "(null)", "[NULL]", "∅"])
def test_parallel_workers_are_not_clients(read, null):
    rows = f"0,1,{null},active,IPC,{null}\n0,8,{null},active,{null},1\n0,9,{null},active,IO,1\n"
    rows += f"0,2,web,active,{null},2\n"
    states = read(f"now,pid,application_name,state,wait_event_type,leader_pid\n{rows}")
    assert (states.stations, states.classes) == (("cpu", "IPC"), ("unnamed", "web"))
    assert states.counts.tolist() == [[[0, 1], [1, 0]]]
    assert any("2 rows of parallel workers" in note for note in states.notes)


def test_a_fastpath_call_is_active(read):
    rows = "0,fastpath function call,\n0,fastpath function call,IO\n0,idle,Client\n"
    assert read(f"now,state,wait_event_type\n{rows}").counts.ravel().tolist() == [1, 1, 1]


def test_server_processes_without_a_backend_type_hide_no_idle_tick(read):
    rows = "0,active,,SELECT 1\n1,active,,autovacuum: VACUUM t\n2,active,Activity,\n4,active,,SELECT 1\n"
    states = read(f"now,state,wait_event_type,query\n{rows}", population=1)
    assert states.counts[:, :, 0].tolist() == [[1, 0], [0, 1], [0, 1], [0, 1], [1, 0]]


def with_monitor(client, monitor, pids=99):
    ticks = pd.DataFrame({"now": range(20), "state": "active", "wait_event_type": None})
    clients = ticks.assign(pid=1, application_name=client, state=["active", "idle"] * 10)
    return pd.concat([clients, ticks.assign(pid=pids, application_name=monitor)])


@pytest.mark.parametrize(
    ("client", "pids", "exclude"),
    [("web", 99, None), ("web", range(100, 120), None), ("web", 99, "psql"), ("psql", 99, None)],
)
def test_the_monitor_is_known_without_its_query(client, pids, exclude):
    states = read_states(with_monitor(client, "psql", pids), exclude=exclude)
    assert states.classes == (client,)
    assert states.counts[:, :, 0].tolist() == [[1, 0], [0, 1]] * 10


def test_a_connection_that_may_be_a_long_report_is_kept_with_a_note():
    states = read_states(with_monitor("web", "python"))
    assert states.classes == ("python", "web")
    assert any("Connection 99 is at 'cpu' in every snapshot" in note for note in states.notes)


def test_dumps_without_a_wait_event_type(read):
    text = "now,pid,application_name,state,wait_event\n0,1,a,idle,ClientRead\n"
    text += "0,2,a,active,\n0,3,a,active,WALSync\n"
    states = read(text)
    assert (states.stations, states.counts.ravel().tolist()) == (("cpu", "think", "WALSync"), [1, 1, 1])
    text = text.replace("wait_event", "remark")
    with pytest.raises(InputError, match=r"no wait_event_type.*--columns station=state"):
        read(text)
    assert read(text, columns={"station": "state"}).counts.ravel().tolist() == [2, 1]
