import numpy as np
import pytest

import pmqn

DEMANDS = np.array([[0.2], [0.02], [1.0]])
KNOWN = pmqn.NetworkDraws(np.stack([DEMANDS] * 2), [5], [1, 1, np.inf], stations=["cpu", "disk", "think"])


@pytest.mark.parametrize("limit", [0.3, 0.5, 2.0, 10.0])
def test_it_is_the_first_count_that_meets_the_limit(limit):
    times = [pmqn.solve(DEMANDS, [30], [count, 1, np.inf]).response_time[0] for count in range(1, 31)]
    found = pmqn.min_servers(KNOWN, "cpu", limit, population=30)
    assert found.servers == found.estimate == 1 + np.argmax(np.array(times) <= limit)
    assert found.interval() == (found.servers,) * 2 and found.binding is None and not found.at_least


def test_under_an_arrival_rate_it_must_first_keep_up():
    assert pmqn.min_servers(KNOWN, "cpu", 100, arrival_rate=32).servers == 7


def test_it_says_what_else_is_in_the_way():
    blocked = pmqn.min_servers(KNOWN, "cpu", 0.5, population=200)
    assert (blocked.servers, blocked.binding) == (None, "disk") and "then the station 'disk'" in str(blocked)
    assert pmqn.min_servers(KNOWN, "cpu", 0.5, population=200, servers={"disk": 4}).servers > 25
    too_low = pmqn.min_servers(KNOWN, "cpu", 0.1)
    assert (too_low.servers, too_low.binding) == (None, None) and "without queueing" in str(too_low)


def test_a_load_test_does_not_vouch_for_what_it_never_loaded(shop):
    beyond = pmqn.min_servers(shop, "app", 0.3, percentile=95, arrival_rate=250)
    assert beyond.estimate == 3 and beyond.at_least and "nothing unmeasured" in str(beyond)
    within = pmqn.min_servers(shop, "app", 0.3, percentile=95, population=60)
    assert within.servers == 1 and not within.at_least


def test_more_cores_do_not_help_a_full_pool(exact_test):
    loads = [5, 20, 40, 60, 90]
    busy = [0.004 * pmqn.solve([[0.08], [1]], [users], [4, np.inf]).throughput[0] for users in loads]
    fit = exact_test(loads, columns={"utilization_cpu": busy}, servers={"cpu": 1})
    assert pmqn.min_servers(fit, "cpu", 0.2, population=150).binding == "system"
    workers = exact_test(loads, servers={"system": 4})
    needed = next(
        c for c in range(4, 30) if pmqn.solve([[0.08], [1]], [150], [c, np.inf]).response_time < 0.2
    )
    lower, upper = pmqn.min_servers(workers, "system", 0.2, population=150).interval()
    assert lower <= needed <= upper < 1.6 * needed


def test_the_servers_must_be_known(shop):
    for fit, station, message in [
        (shop, "system", "does not know how many"),
        (pmqn.fit_map(pmqn.demo_load_test()), "app", r"servers=\{'app': N\}"),
        (KNOWN, "think", "no queue"),
        (KNOWN, "gpu", "unknown station"),
    ]:
        with pytest.raises(pmqn.InputError, match=message):
            pmqn.min_servers(fit, station, 1)
    with pytest.raises(pmqn.InputError, match="Leave it out"):
        pmqn.min_servers(KNOWN, "cpu", 1, servers={"cpu": 2})
