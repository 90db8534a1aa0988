"""Outputs that hold no load levels, and how their owners can make a table of them."""

import re

from pmqn.readers.cells.header import header_key

_TABLE = "Run it at several loads, and write a CSV of users,throughput,response_time_ms with a row per run"
_GATLING = (
    f"Gatling's simulation.log, whose format is internal to Gatling. {_TABLE}: the concurrent users of a "
    "closed injection profile, and from the report Cnt/s and the mean response time."
)
_K6 = (
    "k6's summary of a whole run. Give the file that k6 run --out csv=FILE or --out json=FILE writes. "
    f"Or make a table of levels. {_TABLE}: vus, the rate of http_reqs, and the avg of http_req_duration."
)
_LOCUST = (
    "Locust's summary of a whole run. Give the file NAME_stats_history.csv that locust --csv NAME writes. "
    f"Or make a table of levels. {_TABLE}: the users, and from 'Aggregated' Requests/s and the average."
)
_JMETER = (
    "JMeter's summary of a whole run. Give the results that jmeter -l FILE writes. "
    f"Or make a table of levels. {_TABLE}: the threads, and the total's throughput and average."
)
_SIGNS = {
    rb"(?m)\A\x00\x00\x00\x00[\x03-\x20]\d+\.\d+\.|^(\S+\t\S+\t)?RUN\t|^REQUEST\t.*\t(OK|KO)\t": _GATLING,
    rb"Running \S+ test @ |\d+ threads and \d+ connections": (
        f"the output of wrk. {_TABLE}: the connections (not the threads), Requests/sec, and the "
        "Avg of Latency."
    ),
    rb"(?m)^sysbench \d|^SQL statistics:|\] thds: \d+ tps: ": (
        f"the output of sysbench. {_TABLE}: the threads, the transactions per second, and 'avg' under "
        "Latency. The 'lat (ms,95%)' of its progress lines is a percentile, not a mean: call it p95_ms."
    ),
    rb"(?m)^number of clients: \d|^progress: [\d.]+ s, [\d.]+ tps": (
        f"the output of pgbench. {_TABLE}: the number of clients, tps, and the latency average."
    ),
    rb'http_req_duration\.{2,}|(?s:\A\s*\{.*"metrics"\s*:\s*\{.*"http_req_duration"\s*:)': _K6,
    rb"# reqs +# fails|Request Count\"?,\"?Failure Count|\"num_reqs_per_sec\"": _LOCUST,
    rb'summary [+=] +\d+ in |"meanResTime"|# Samples"?[,;\t]"?Average|aggregate_report_count': _JMETER,
}


def advice_on_summary(content: bytes) -> str | None:
    """What to tell the owner of a file that could not be read, if its `content` is a known summary."""
    if re.match(rb"(?i)[^\n]*\b(users|threads|vus)\"?[,;\t\r\n]", content):  # already made into a table
        return None
    return next((f"This is {advice}" for sign, advice in _SIGNS.items() if re.search(sign, content)), None)


def advice_on_columns(names: list[str]) -> str | None:
    keys = set(map(header_key, names))
    if keys >= {"requestcount", "failurecount"}:
        return f"This is {_LOCUST}"
    return f"This is {_JMETER}" if keys >= {"samples", "average"} else None
