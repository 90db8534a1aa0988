"""Whether the time kept from a log represents the test."""

from dataclasses import replace

import numpy as np

from pmqn.core.errors import PmqnError
from pmqn.core.load_test import SYSTEM, LoadTest
from pmqn.core.names import plural
from pmqn.core.types import Array
from pmqn.core.wording.figures import apart
from pmqn.fitting.checks.check import Check, Findings
from pmqn.fitting.peak import Peak

LIGHT_LOAD_FACTOR = 1.5
"""By how much the fit may miss the response time at the log's lightest load, which may have been trimmed."""


def run(peak: Peak, rng: np.random.Generator) -> Findings | None:
    if (log := peak.observations.log) is None:
        return None
    if log.window_warnings or log.levels is None or not (peak.options.checks and peak.converged):
        return Findings(log.window_warnings)
    return Findings(_misses_light_load(peak, log.levels, log.throughput))


def _misses_light_load(peak: Peak, test: LoadTest, throughput: Array) -> list[str]:
    """At full load, one fast server and several slow ones look alike. The lightest load tells them apart."""
    from pmqn.solving.performance import solve_network

    network = peak.observations.network
    level = test.users.sum(axis=1).argmin()
    if test.users[level].sum() == test.users.sum(axis=1).max() or not throughput.all():
        return []
    users = test.users[level].astype(np.int64)
    # The anchors may be in any unit of time, and the log is in seconds.
    demands = peak.point.demands * peak.likelihood.throughput(peak.point.demands) / throughput
    try:
        light = solve_network(replace(network, demands=demands, population=users), "auto")
    except PmqnError:
        return []
    ran = np.flatnonzero((users > 0) & (test.response_time[level] > 0))
    fitted = light.queue_length[network.stations.index(SYSTEM), ran] / light.throughput[ran]
    measured, error = test.response_time[level, ran], test.response_time_error[level, ran]
    excess = np.abs(np.log(fitted / measured)) - np.log(LIGHT_LOAD_FACTOR) - 3 * np.nan_to_num(error)
    if not (excess > 0).any():
        return []
    worst = excess.argmax()
    own, theirs = apart(fitted[worst], measured[worst])
    subject = f" for class {network.classes[ran[worst]]!r}" * (len(users) > 1)
    return [
        f"The log's lightest load contradicts the fit. With {plural(users.sum(), 'user')} the log has a "
        f"response time of {theirs} s{subject}, and the fit gives {own} s. Correct the servers of "
        f"{SYSTEM!r}, or give no servers, anchor or prior, so that the log is fitted as a load test."
    ]


CHECK = Check(
    "window",
    run,
    "Does the part that was fitted represent the whole test?",
    "It accounts for the log's own throughput and mean response time, allowing for the ramps.",
    not_run=None,
    optional=False,
)
