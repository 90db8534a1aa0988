"""The commands and their options."""

import argparse
from argparse import ArgumentParser
from collections.abc import Sequence
from functools import partial
from typing import Any, NoReturn

from pmqn import __version__
from pmqn.cli import values
from pmqn.readers.options import READ_OPTIONS

Options = argparse._ActionsContainer  # a parser, or a group in one
BY_CLASS: dict[str, Any] = {"type": values.numbers_by_name, "action": values.Gather, "metavar": "CLASS=X,..."}
BY_STATION: dict[str, Any] = BY_CLASS | {"metavar": "STATION=X,..."}


class _Parser(ArgumentParser):
    def __init__(self, **settings: Any) -> None:
        super().__init__(allow_abbrev=False, **settings)  # a new option must not break a shortened old one

    def error(self, message: str) -> NoReturn:
        self.exit(2, f"pmqn: error: {message}. See {self.prog} --help.\n")


def build_parser() -> ArgumentParser:
    parser = _Parser(prog="pmqn", description="Where a closed system's time goes, and how sure that is.")
    parser.add_argument("--version", action="version", version=f"pmqn {__version__}")
    commands = parser.add_subparsers(dest="command", required=True, metavar="command")
    for name, module, add_options, text in (
        (
            "demo",
            "pmqn.cli.demo",
            _results,
            "fit a recording of PostgreSQL, and compare with what was measured",
        ),
        ("fit", "pmqn.cli.fit", _fit, "estimate service demands from snapshots or logs"),
        (
            "predict",
            "pmqn.cli.predict",
            _predict,
            "predict from a saved fit, under another load or after a change",
        ),
        ("solve", "pmqn.cli.solve", _solve, "solve a JMVA model"),
    ):
        command = commands.add_parser(name, help=text, description=f"{text[0].upper()}{text[1:]}.")
        command.set_defaults(module=module)  # imported only when it runs
        add_options(command)
        command.add_argument("--json", action="store_true", help="print one JSON object")
    return parser


def _servers(group: Options) -> None:
    text = "servers at a station: a number, inf for a delay, or speeds such as 1:1.6:1.9"
    group.add_argument(
        "--servers", type=values.servers, action=values.Gather, metavar="STATION=N,...", help=text
    )


def _results(command: ArgumentParser) -> None:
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


def _fit(command: ArgumentParser) -> None:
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
        help="draws per chain (default: 1000, or 2000 with over 128 demands)",
    )
    model.add_argument("--chains", type=values.whole_number(1), default=4, help="chains (default: 4)")

    reading = command.add_argument_group("reading")
    for name, traits in READ_OPTIONS.items():
        _reading_option(reading, name, **traits)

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


def _reading_option(
    group: Options, name: str, help: str, choices: Sequence[object], metavar: str | None
) -> None:
    add, flag = partial(group.add_argument, dest=name, help=help), name.replace("_", "-")
    if choices == (True, False):
        add(f"--no-{flag}", action="store_false")
    elif True in choices:
        add(f"--{flag}", action=argparse.BooleanOptionalAction if None in choices else "store_true")
    elif metavar in values.LISTS:
        add(f"--{flag}", type=values.LISTS[metavar], action=values.Gather, metavar=metavar)
    else:
        parse = values.number if metavar == "LENGTH" else str
        add(f"--{flag}", type=parse, choices=choices[1:] or None, metavar=metavar)


def _predict(command: ArgumentParser) -> None:
    command.add_argument("fit", metavar="FIT.nc", help="from pmqn fit --out")
    command.add_argument(
        "--population", **BY_CLASS, help="jobs in each class; a class not named keeps its own"
    )
    _servers(command)
    command.add_argument("--think-time", **BY_CLASS, help="new think times")
    command.add_argument("--speedup", **BY_STATION, help="how many times faster a station becomes")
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


def _solve(command: ArgumentParser) -> None:
    command.add_argument("model", metavar="MODEL.jmva")
    command.add_argument("--method", default="auto", help="auto, exact, mva, amva, or a method for log G")
