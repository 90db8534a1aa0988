"""The commands and their options."""

import argparse
from typing import Any, NoReturn

from pmqn import __version__
from pmqn.cli import values
from pmqn.readers.options import SECONDS

BY_CLASS: dict[str, Any] = {"type": values.numbers_by_name, "action": values.Gather, "metavar": "CLASS=X,..."}


class _Parser(argparse.ArgumentParser):
    def __init__(self, **settings: Any) -> None:
        super().__init__(allow_abbrev=False, **settings)  # a new option must not break a shortened old one

    def error(self, message: str) -> NoReturn:
        self.exit(2, f"pmqn: error: {message}. See {self.prog} --help.\n")


def build_parser() -> argparse.ArgumentParser:
    parser = _Parser(prog="pmqn", description="Where a closed system's time goes, and how sure that is.")
    parser.add_argument("--version", action="version", version=f"pmqn {__version__}")
    commands = parser.add_subparsers(dest="command", required=True, metavar="command")
    for name, add_options, text in (
        ("demo", _demo, "fit a recording of PostgreSQL, and compare with what was measured"),
        ("fit", _fit, "estimate service demands from snapshots or logs"),
        ("predict", _predict, "predict from a saved fit, under another load or after a change"),
        ("solve", _solve, "solve a JMVA model"),
    ):
        command = commands.add_parser(name, help=text, description=f"{text[0].upper()}{text[1:]}.")
        add_options(command)
        command.add_argument("--json", action="store_true", help="print one JSON object")
    return parser


def _servers(group: Any) -> None:
    text = "servers at a station: a number, inf for a delay, or speeds such as 1:1.6:1.9"
    group.add_argument(
        "--servers", type=values.servers, action=values.Gather, metavar="STATION=N,...", help=text
    )


def _results(command: Any) -> None:
    command.add_argument(
        "--map", action="store_true", help="the most probable demands with intervals: no sampling, and fast"
    )
    command.add_argument(
        "--seed", type=values.whole_number(0), default=0, help="the random seed (default: 0)"
    )
    command.add_argument(
        "--out", metavar="FIT.nc", help="save the fit; for many fits, give a folder such as fits/"
    )
    command.add_argument(
        "--report",
        nargs="?",
        const="report.html",
        metavar="PAGE.html",
        help="write a report (default: report.html)",
    )
    command.add_argument("--jmva", metavar="MODEL.jmva", help="write the fitted network as a JMVA model")


def _demo(command: Any) -> None:
    _results(command)


def _fit(command: Any) -> None:
    command.add_argument(
        "files",
        nargs="+",
        metavar="FILE",
        help="a state table, pg_stat_activity dump, request log or JMeter result",
    )
    anchors = command.add_argument_group(
        "anchors", "Each class needs one. Logs bring their own throughput. One number stands for every class."
    )
    anchors.add_argument("--think-time", **BY_CLASS, help="the known demand at the station named think")
    anchors.add_argument("--total-demand", **BY_CLASS, help="the sum of the demands over all stations")
    anchors.add_argument("--throughput", **BY_CLASS, help="the measured cycles per unit of time")

    model = command.add_argument_group("model")
    _servers(model)
    model.add_argument(
        "--prior", choices=("weak", "flat"), default="weak", help="flat with --map is maximum likelihood"
    )
    model.add_argument("--method", default="auto", help="the algorithm for log G (default: auto)")
    model.add_argument("--degree", type=values.whole_number(0), help="the degree S for --method cub")
    model.add_argument("--independent", action="store_true", help="declare the snapshots independent")
    model.add_argument(
        "--draws",
        type=values.whole_number(4),
        help="draws a chain (default: 1000, or 2000 with over 128 demands)",
    )
    model.add_argument("--chains", type=values.whole_number(1), default=4, help="chains (default: 4)")

    reading = command.add_argument_group("reading")
    gathered: dict[str, Any] = {"action": values.Gather}
    reading.add_argument(
        "--population", **BY_CLASS, help="jobs in each class, where thinking jobs are not listed"
    )
    reading.add_argument(
        "--columns",
        type=values.pairs,
        **gathered,
        metavar="ROLE=NAME,...",
        help="name columns, as in time=ts,class=app",
    )
    reading.add_argument(
        "--merge",
        type=values.merge,
        **gathered,
        metavar="NEW=OLD,...",
        help="add stations up, as in lock=Lock,Timeout",
    )
    reading.add_argument(
        "--exclude", type=values.names, **gathered, metavar="CLASS,...", help="classes to leave out"
    )
    reading.add_argument("--start", metavar="TIME", help="leave out what is earlier")
    reading.add_argument("--end", metavar="TIME", help="leave out what is later")
    reading.add_argument("--interval", type=values.number, help="the step between snapshots")
    reading.add_argument(
        "--allow-missing", action="store_true", help="a blank count means that the station was not observed"
    )
    reading.add_argument(
        "--cycle",
        type=values.names,
        **gathered,
        metavar="STATION,...",
        help="in a log, the stations visited once a cycle",
    )
    reading.add_argument("--stamp", choices=("start", "end"), help="what a request's time stamp marks")
    reading.add_argument(
        "--no-trim", dest="trim", action="store_false", help="keep a log's ramp-up and ramp-down"
    )
    reading.add_argument("--time-unit", choices=SECONDS, help="of a log's numeric time stamps")
    reading.add_argument("--duration-unit", choices=SECONDS, help="of a log's durations")
    reading.add_argument("--encoding", help="of text that is not UTF-8")
    reading.add_argument("--decimal", choices=(".", ","), metavar="MARK", help="the decimal mark")
    reading.add_argument(
        "--day-first", action=argparse.BooleanOptionalAction, help="whether 01/02 is in February"
    )
    reading.add_argument("--sheet", help="of a workbook")

    many = command.add_argument_group(
        "many fits", "Several files, or --window, are fitted apart and in parallel."
    )
    many.add_argument(
        "--window", type=values.number, metavar="LENGTH", help="fit each stretch of this length in time"
    )
    many.add_argument(
        "--scheduler", metavar="ADDRESS", help="run on this Dask scheduler (needs the dask extra)"
    )
    _results(command)
    command.add_argument("--title", help="the report's title")
    command.add_argument(
        "--report-unit", metavar="NAME", help="what the report calls the anchors' unit of time"
    )


def _predict(command: Any) -> None:
    command.add_argument("fit", metavar="FIT.nc", help="from pmqn fit --out")
    command.add_argument(
        "--population", **BY_CLASS, help="jobs in each class; a class not named keeps its own"
    )
    _servers(command)
    command.add_argument("--think-time", **BY_CLASS, help="new think times")
    command.add_argument(
        "--speedup", **BY_CLASS | {"metavar": "STATION=X,..."}, help="how many times faster a station becomes"
    )
    question = command.add_mutually_exclusive_group()
    question.add_argument(
        "--sweep",
        nargs="?",
        const=[],
        type=values.loads,
        metavar="JOBS,...",
        help="predict at these total loads, or at a usual range",
    )
    question.add_argument(
        "--max-response-time",
        **BY_CLASS,
        help="find the largest load within this limit on mean response time",
    )
    command.add_argument("--mix", **BY_CLASS, help="the classes' shares of those loads (default: as fitted)")
    command.add_argument(
        "--probability",
        type=values.number,
        help="how surely that limit must be met (default: 0.95)",
    )


def _solve(command: Any) -> None:
    command.add_argument("model", metavar="MODEL.jmva")
    command.add_argument("--method", default="auto", help="auto, exact, mva, amva, or a method for log G")
