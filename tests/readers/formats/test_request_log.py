import ciw
import numpy as np
import pandas as pd
import pytest

from pmqn import InputError, fit_map, read_load_test, read_states

UNIX_MS = 1_774_958_400_000


@pytest.fixture(scope="module")
def requests(simulate):
    return simulate([(0, 100_000)] * 6)


FORMS = {
    "seconds": lambda start, end: {"start": start / 1000, "end": end / 1000},
    "duration": lambda start, end: {"arrival": start / 1000, "duration": (end - start) / 1000},
    "all three": lambda start, end: {"start": start / 1000, "end": end / 1000, "duration": end - start},
    "units in names": lambda start, end: {"end_ms": end, "Duration (µs)": (end - start) * 1000},
    "unix ms and s": lambda start, end: {"start": start + UNIX_MS, "duration": (end - start) / 1000},
    "unix s and ms": lambda start, end: {"start": (start + UNIX_MS) / 1000, "elapsed": end - start},
    "unix both": lambda start, end: {"start": start + UNIX_MS, "end": (end + UNIX_MS) / 1000},
    "dates": lambda start, end: {
        "start": pd.to_datetime(start + UNIX_MS, unit="ms"),
        "end": pd.to_datetime(end + UNIX_MS, unit="ms"),
    },
    "date and timedelta": lambda start, end: {
        "start": pd.to_datetime(start + UNIX_MS, unit="ms"),
        "duration": pd.to_timedelta(end - start, unit="ms"),
    },
    "stamp at start": lambda start, end: {"time": start / 1000, "duration": (end - start) / 1000},
    "stamp at end": lambda start, end: {"time": end / 1000, "duration": (end - start) / 1000},
}


@pytest.mark.parametrize("form", FORMS)
def test_snapshots_match_a_direct_count(read, requests, busy_at, form):
    frame = pd.DataFrame({"user": requests["client"], **FORMS[form](requests["start"], requests["end"])})
    frame = frame.sample(frac=1, random_state=0)
    for states in (read_states(frame), read(frame.to_csv())):
        assert states.stations == ("system", "think")
        assert states.population.tolist() == [6]
        assert np.array_equal(states.counts[:, 0, 0], busy_at(requests, states.times))
        assert (states.counts.sum(axis=1) == 6).all()
        step = states.times[1] - states.times[0]
        assert np.allclose(np.diff(states.times), step)
        done = (requests["end"] / 1000).between(states.times[0] - step / 2, states.times[-1] + step / 2)
        assert states.throughput[0] * step * len(states) == pytest.approx(done.sum(), abs=2)


def test_a_small_log_by_hand(read):
    text = "class,start,end\na,0,1\nb,0.2,3\na,2,3.6\nb,3.8,4\n"
    states = read(text, population={"a": 2, "b": 1}, interval=1, trim=False)
    assert states.times.tolist() == [0.5, 1.5, 2.5, 3.5]
    assert states.counts[:, 0].tolist() == [[1, 1], [0, 1], [1, 1], [1, 0]]
    assert states.counts[:, 1].tolist() == [[1, 0], [2, 0], [1, 0], [1, 1]]
    assert states.completion_rate.tolist() == [[1, 0], [0, 0], [0, 1], [1, 1]]


def test_ramps_are_found_without_client_ids(simulate):
    requests = simulate([(10_000 * i, 400_000 - 5000 * i) for i in range(6)], think=900, service=20)
    states = read_states(requests[["start", "end"]], population=6, time_unit="ms")
    assert 30 <= states.times[0] <= 70
    assert 360 <= states.times[-1] <= 395


def test_two_runs_in_one_file_are_both_used(requests):
    both = pd.concat([requests, requests.assign(start=requests.start + 10**6, end=requests.end + 10**6)])
    together, alone = read_states(both, time_unit="ms"), read_states(requests, time_unit="ms")
    assert np.array_equal(together.counts, np.concatenate([alone.counts, alone.counts]))
    second = read_states(both, time_unit="ms", start=1000)
    assert np.array_equal(second.counts, read_states(requests, time_unit="ms").counts)


def tiers(pause):
    """One client whose cycle of 10 s visits web once and db twice."""
    visits = [("web", 0), ("db", 1), ("db", 2)]
    rows = [(i, name, 10 * i + k, 10 * i + k + 1 - pause) for i in range(200) for name, k in visits]
    return pd.DataFrame(rows, columns=["request_id", "station", "start", "end"]).assign(client=1)


@pytest.mark.parametrize(
    ("frame", "options"),
    [
        (tiers(0.1), {}),
        (tiers(0).drop(columns="request_id"), {}),
        (tiers(0.1).drop(columns="request_id"), {"cycle": "web"}),
        (tiers(0.1).drop(columns="request_id").query("start % 10 < 2"), {}),
        (tiers(0.1).drop(columns="request_id").replace("web", "think"), {}),
    ],
    ids=["request id", "unbroken run", "option", "equal visits", "think rows"],
)
def test_cycles(frame, options):
    assert read_states(frame, **options).throughput == pytest.approx([0.1], rel=0.01)


def test_an_unknown_cycle_gives_no_throughput():
    states = read_states(tiers(0.1).drop(columns="request_id"))
    assert states.throughput is None
    assert any("cycle option" in note for note in states.notes)


class Twelve(ciw.dists.Distribution):
    """Twelve arrivals at the start, and no more."""

    arrived = 0

    def sample(self, t=None, ind=None):
        self.arrived += 1
        return 1e-9 if self.arrived <= 12 else np.inf


@pytest.fixture(scope="module")
def ciw_log():
    """Twelve customers between a delay of 1 and four servers with a demand of 0.25."""
    ciw.seed(0)
    network = ciw.create_network(
        arrival_distributions=[Twelve(), None],
        service_distributions=[ciw.dists.Exponential(1), ciw.dists.Exponential(4)],
        number_of_servers=[float("inf"), 4],
        routing=[[0.0, 1.0], [1.0, 0.0]],
    )
    simulation = ciw.Simulation(network)
    simulation.simulate_until_max_time(600)
    return pd.DataFrame(simulation.get_all_records())


def test_ciw_records(ciw_log):
    named = read_states(ciw_log, merge={"think": "1", "pool": "2"})
    busy_only = read_states(ciw_log[ciw_log["node"] == 2], merge={"pool": "2"})
    anonymous = read_states(ciw_log.drop(columns="id_number"))
    assert named.stations == busy_only.stations == ("pool", "think")
    assert anonymous.stations == ("1", "2")
    for states, (pool, think) in [(named, (0, 1)), (busy_only, (0, 1)), (anonymous, (1, 0))]:
        assert states.population.tolist() == [12]
        # The utilization law and Little's law give the demands back.
        assert np.minimum(states.counts[:, pool], 4).mean() / states.throughput == pytest.approx(
            0.25, rel=0.04
        )
        assert states.counts[:, think].mean() / states.throughput == pytest.approx(1, rel=0.04)


@pytest.mark.parametrize(
    ("change", "options", "message"),
    [
        (lambda log: log.drop(columns="client"), {}, "--population all=N"),
        (lambda log: log.assign(client=log.index), {}, "--population"),
        (lambda log: log, {"population": 2}, "more than its population of 2"),
        (lambda log: log.drop(columns="end"), {}, "two of start, end and duration"),
        (lambda log: log.assign(end=log.end.mask(log.index == 7, 0)), {}, "index 7.*before the start"),
        (lambda log: log.assign(end=log.start), {}, "duration of zero"),
        (lambda log: log.assign(client=0), {}, "overlap"),
        (lambda log: log.assign(workload=log.index % 3), {}, "moves between classes"),
        (lambda log: log.assign(end=log.end + UNIX_MS), {}, "Only one of the columns"),
        (lambda log: log, {"interval": 1e-6}, "20,000,000 snapshots"),
        (lambda log: 46112 + log[["start", "end"]] / 864e5, {}, "--time-unit d"),
        (lambda log: log.assign(duration=(log.end - log.start) / 1e3), {}, "--time-unit ms"),
        (lambda log: log[["client", "start"]].assign(duration_ms=log.end - log.start), {}, "--time-unit ms"),
        (lambda log: log, {"start": 1e9}, "No snapshot"),
        (lambda log: log, {"cycle": "db"}, "only 'system'"),
        (
            lambda log: log[["client", "start"]].assign(duration=(log.end - log.start) / 1e3),
            {},
            "--time-unit",
        ),
        (lambda log: pd.DataFrame({"time": log.end, "duration": 90}), {"population": 6}, "--stamp"),
    ],
)
def test_unusable_logs(requests, change, options, message):
    with pytest.raises(InputError, match=message):
        read_states(change(requests), **options)


@pytest.mark.parametrize(
    "stamps",
    [lambda ms: (ms + UNIX_MS) / 1000, lambda ms: ms + UNIX_MS, lambda ms: pd.to_datetime(ms, unit="ms")],
)
def test_milliseconds_under_a_light_load_are_not_taken_for_seconds(stamps):
    # Each client sends a request of 1 to 5 ms every 10 s, so none would overlap even in seconds.
    rng, client = np.random.default_rng(0), np.repeat(np.arange(6), 200)
    start = 500 * client + 10_000 * np.tile(np.arange(200), 6) + rng.integers(0, 50, 1200)
    log = pd.DataFrame({"client": client, "start": stamps(start), "duration": rng.integers(1, 6, 1200)})
    with pytest.raises(InputError, match="--duration-unit ms"):
        read_states(log)
    assert read_states(log, duration_unit="s").counts[:, 0].mean() == pytest.approx(6 * 3 / 10, rel=0.1)
    light = read_states(log, duration_unit="ms", interval=0.0031)
    assert light.counts[:, 0].mean() == pytest.approx(6 * 0.003 / 10, rel=0.1)
    whole_stamps = log.assign(start=stamps(start // 1000 * 1000))
    fractions = log.assign(duration=rng.uniform(1, 5, 1200).round(2))
    for other in (whole_stamps, fractions, whole_stamps.drop(columns="client")):
        with pytest.raises(InputError, match="--duration-unit ms"):
            read_states(other, population=6)
    assert (
        "It was read as seconds" in read_load_test(fractions.drop(columns="client"), population=6).warnings[0]
    )


@pytest.mark.parametrize("decimals", [0, 3])
def test_long_requests_that_delay_the_next_are_in_seconds(simulate, decimals):
    log = (simulate([(0, 4_000_000)] * 3, think=20_000, service=3000) / [1, 1000, 1000]).round(decimals)
    log = log.assign(start=log.start + UNIX_MS / 1000, duration=(log.end - log.start).round(3)).drop(
        columns="end"
    )
    test = read_load_test(log)
    assert test.response_time == pytest.approx(log.duration.mean(), rel=0.05) and not test.warnings


def test_a_visit_starts_at_its_arrival_and_not_at_its_service(read):
    log = "user,start_time,arrival_time,end_time\n1,0,0,2\n2,2,0,4\n"
    assert read(log, population=2, interval=1, trim=False).counts[:, 0, 0].tolist() == [2, 2, 1, 1]
    with pytest.raises(InputError, match="could count from 'arrival_time' or from 'start_time'"):
        read(log.replace("end_time", "duration"), population=2)


def test_a_date_column_serves_starts_and_ends_across_midnight(read):
    log = "date,start,end\n2026-03-31,23:59:58,00:00:01\n2026-04-01,00:00:00,00:00:03\n"
    options = {"population": 2, "interval": 1, "trim": False}
    assert read(log, **options).counts[:, 0, 0].tolist() == [1, 1, 2, 1, 1]
    assert read(log, start="00:00:00", **options).counts[:, 0, 0].tolist() == [2, 1, 1]


def test_short_sessions_do_not_count_the_users(simulate):
    log = simulate([(0, 200_000)] * 5).add_suffix("_ms").rename(columns={"client_ms": "session"})
    expected = read_states(log.drop(columns="session"), population=5)
    log["session"] = log["session"] * 1000 + log.groupby("session").cumcount() // 5
    with pytest.raises(InputError, match="short sessions"):
        read_states(log)
    np.testing.assert_array_equal(read_states(log, population=5).counts, expected.counts)


def test_a_stepped_test_has_intervals_that_hold_and_are_narrow(simulate):
    """The step in throughput is the load's doing, and no noise in the anchor."""
    covered, widths = [], []
    for seed in range(200):
        log = simulate([(0, 120_000)] * 2 + [(60_000, 120_000)] * 6, seed=seed)
        states = read_states(log.rename(columns={"start": "start_ms", "end": "end_ms"}))
        lower, upper = fit_map(states, servers={"system": 1}, checks=False).interval(0.9)
        truth = np.array([[0.0605], [0.3995]])  # the simulator rounds down, and adds 1 ms of service
        covered.append(((lower < truth) & (truth < upper)).ravel())
        widths.append((upper / lower).max())
    assert np.mean(covered, axis=0) == pytest.approx([0.9, 0.9], abs=0.05)
    assert np.median(widths) < 1.2
