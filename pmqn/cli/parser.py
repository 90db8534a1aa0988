"""The commands and their options."""

import os
import shlex
import sys
from argparse import ArgumentParser, BooleanOptionalAction
from difflib import get_close_matches
from functools import partial
from typing import Any, NoReturn

from pmqn import __version__
from pmqn.cli import values
from pmqn.readers.options import READ_OPTIONS

PURPOSES = {
    "demo": "fit a bundled load test and PostgreSQL recording, and compare with what was measured",
    "fit": "estimate capacity and service demands from a load test, snapshots or logs",
    "predict": "predict from a saved fit, under another load or after a change",
    "compare": "say whether a system got slower, from two tests or fits",
    "solve": "compute throughputs and queue lengths of a JMVA (Java Modelling Tools) model",
}
BY_CLASS: dict[str, Any] = {"type": values.numbers_by_name, "action": values.Gather, "metavar": "CLASS=X,..."}
BY_STATION: dict[str, Any] = BY_CLASS | {"metavar": "STATION=X,..."}
SERVERS: dict[str, Any] = BY_CLASS | {"type": values.servers, "metavar": "STATION=N,..."}
PERCENTILE: dict[str, Any] = {"type": values.percentile, "metavar": "P"}
DEGREE: dict[str, Any] = {
    "type": values.whole_number(0),
    "help": "the degree of the cubature rule, for --method cub",
}
SERVERS_HELP = (
    "each station's servers (cores or workers), as in cpu=4; inf if nothing waits there; or its speeds "
    "with 1, 2, ... jobs, as in cpu=1:1.6:1.9"
)
FITTED_SERVERS_HELP = f"{SERVERS_HELP}; or infer, to estimate the number"
OBJECTIVE_HELP = "the response-time limit (SLO) that the report finds the largest load for"
SYNONYMS = {
    **dict.fromkeys(("--users", "--threads", "--vus", "--clients", "--load"), "--population"),
    **dict.fromkeys(("--rate", "--rps", "--tps"), "--arrival-rate"),
    **dict.fromkeys(("--cores", "--cpus", "--workers"), "--servers"),
    **dict.fromkeys(("--output", "--save", "-o"), "--out"),
}


class _Parser(ArgumentParser):
    def __init__(self, **settings: Any) -> None:
        super().__init__(allow_abbrev=False, **settings)  # a new option must not break a shortened old one

    def parse_args(self, args: Any = None, namespace: Any = None) -> Any:
        """As argparse's, but an unknown command or option comes with the one that was probably meant."""
        words = sys.argv[1:] if args is None else list(args)
        if words and words[0] not in COMMANDS and os.path.isfile(words[0]):
            self.error(f"{words[0]} needs a command before it, as in pmqn fit {shlex.quote(words[0])}")
        arguments, unknown = self.parse_known_args(words, namespace)
        if unknown:
            guess = _probably_meant(unknown[0].partition("=")[0], arguments.command)
            problem = f"unrecognized arguments: {' '.join(unknown)}.{guess}"
            self.exit(2, f"pmqn: error: {problem} See pmqn {arguments.command} --help.\n")
        return arguments

    def error(self, message: str) -> NoReturn:
        self.exit(2, f"pmqn: error: {message}. See {self.prog} --help.\n")


def _probably_meant(flag: str, command: str) -> str:
    own = [*flags_of(command).values(), "--json"]
    if others := [name for name in ("fit", "predict", "compare") if flag in flags_of(name).values()]:
        return f" {flag} goes with pmqn {others[0]}."
    alike = [SYNONYMS.get(flag), *(one for one in own if one.startswith(flag))]
    guess = next((one for one in (*alike, *get_close_matches(flag, own, 1, 0.75)) if one in own), None)
    return f" Did you mean {guess}?" if guess and flag.startswith("-") else ""


def build_parser() -> ArgumentParser:
    parser = _Parser(
        prog="pmqn",
        description="Estimate a system's capacity and service demands from measurements, and predict loads "
        "that were not tested.",
    )
    parser.add_argument("--version", action="version", version=f"pmqn {__version__}")
    commands = parser.add_subparsers(dest="command", required=True, metavar="command")
    for name, (module, add_options) in COMMANDS.items():
        text = PURPOSES[name]
        command = commands.add_parser(name, help=text, description=f"{text[0].upper()}{text[1:]}.")
        command.set_defaults(module=module)  # imported only when it runs
        add_options(command)
        command.add_argument("--json", action="store_true", help="print one JSON object")
    return parser


def flags_of(name: str) -> dict[str, str]:
    """A command's flags, by the names of their options in Python."""
    command = ArgumentParser(add_help=False)
    COMMANDS[name][1](command)
    return {action.dest: action.option_strings[0] for action in command._actions if action.option_strings}


def _results(command: ArgumentParser) -> None:
    add = command.add_argument
    add(
        "--map",
        action="store_true",
        help="make a quick fit, with approximate intervals, in place of running the full sampler",
    )
    add("--seed", type=values.whole_number(0), default=0, help="the random seed (default: 0)")
    add("--out", metavar="FIT.nc", help="save the fit; for many fits, give a folder such as fits/")
    _report(command)
    add("--jmva", metavar="MODEL.jmva", help="write the fitted network as a JMVA model")


def _report(command: ArgumentParser) -> None:
    page = "report.html"
    text = f"write an HTML report (default: {page})"
    command.add_argument("--report", nargs="?", const=page, metavar="PAGE.html", help=text)


def _fit(command: ArgumentParser) -> None:
    text = (
        "JMeter, k6 or Locust results, a table of load levels or snapshots, a request log or pg_stat_activity"
    )
    command.add_argument("files", nargs="+", metavar="FILE", help=text)
    text = "the utilization of resources over time, as a table or Prometheus JSON; it can be repeated"
    command.add_argument("--utilization", action="append", metavar="FILE", help=text)
    command.add_argument("--together", action="store_true", help="read the files as one load test")

    text = (
        "Snapshots show where jobs are but not how fast they move, so each class needs one of these known "
        "values (its anchor). Load tests and logs need none. A single number applies to every class."
    )
    add = command.add_argument_group("anchors", text).add_argument
    add("--think-time", **BY_CLASS, help="the mean pause between an answer and the next request")
    add(
        "--total-demand",
        **BY_CLASS,
        help="the sum of a class's service demands over all stations, think time included",
    )
    add("--throughput", **BY_CLASS, help="the measured requests per unit of time")

    add = command.add_argument_group("model").add_argument
    add("--servers", **SERVERS, help=FITTED_SERVERS_HELP)
    add(
        "--prior",
        choices=("weak", "flat"),
        default="weak",
        help="what is assumed about the demands before seeing snapshots (default: weak); flat with --map "
        "gives the maximum-likelihood estimate",
    )
    add(
        "--method",
        default="auto",
        help="the algorithm that solves the network, by computing log G (default: auto)",
    )
    add("--degree", **DEGREE)
    add(
        "--independent",
        action="store_true",
        help="treat the snapshots as independent; use it only if they were taken far apart",
    )
    text = (
        "the sampler's draws per chain; more give steadier intervals (default: 1000, or 2000 with over 128 "
        "demands)"
    )
    add("--draws", type=values.whole_number(4), help=text)
    add(
        "--chains",
        type=values.whole_number(1),
        default=4,
        help="separate runs of the sampler, checked against each other (default: 4)",
    )
    text = "the sampler's acceptance rate; raise it towards 1 if the sampler diverges"
    add("--target-accept", type=values.chance, metavar="P", help=text)

    _reading(command)

    text = "Several files without --together, or --window, are fitted separately and in parallel."
    add = command.add_argument_group("many fits", text).add_argument
    add(
        "--window",
        type=values.number,
        metavar="LENGTH",
        help="cut the recording into windows of this duration, and fit each",
    )
    add("--scheduler", metavar="ADDRESS", help="run on this Dask scheduler (needs the dask extra)")

    _results(command)
    add = command.add_argument
    add(
        "--verbose",
        action="store_true",
        help="for a load test, also print every note and the sampler's diagnostics",
    )
    add("--title", help="the report's title")
    add("--max-response-time", **BY_CLASS, help=OBJECTIVE_HELP)
    add(
        "--percentile",
        **PERCENTILE,
        help="the percentile that the report shows and applies that limit to, such as 95",
    )
    add(
        "--report-unit",
        metavar="NAME",
        help="the report's name for the time unit of your inputs, such as ms; it converts nothing",
    )


def _reading(command: ArgumentParser) -> None:
    group = command.add_argument_group("reading")
    for name, traits in READ_OPTIONS.items():
        flag = name.replace("_", "-")
        choices = traits["choices"]
        metavar = traits["metavar"]
        add = partial(group.add_argument, dest=name, help=traits["help"])
        if choices == (True, False):
            add(f"--no-{flag}", action="store_false")
        elif True in choices:
            add(f"--{flag}", action=BooleanOptionalAction if None in choices else "store_true")
        elif metavar in values.LISTS:
            add(f"--{flag}", type=values.LISTS[metavar], action=values.Gather, metavar=metavar)
        else:
            parse = values.number if metavar == "LENGTH" else str
            add(f"--{flag}", type=parse, choices=choices[1:] or None, metavar=metavar)


def _predict(command: ArgumentParser) -> None:
    add = command.add_argument
    add("fit", metavar="FIT.nc", help="a fit saved by pmqn fit --out")
    add(
        "--population",
        **BY_CLASS,
        help="the number of users (jobs) per class; a class that is not named keeps its fitted number",
    )
    add(
        "--arrival-rate",
        **BY_CLASS,
        help="requests per unit of time, in place of a fixed number of users: a total, or one rate per class",
    )
    add("--percentile", **PERCENTILE, help="also predict this percentile of response time, such as 95")
    add("--servers", **SERVERS, help=SERVERS_HELP)
    add("--think-time", **BY_CLASS, help="new think times (the pauses between a user's requests)")
    add("--speedup", **BY_STATION, help="how many times faster a station becomes, as in cpu=2")
    ask = command.add_mutually_exclusive_group().add_argument
    text = "predict at these total numbers of users, or without a value at an automatic range"
    ask("--sweep", nargs="?", const=[], type=values.loads, metavar="JOBS,...", help=text)
    text = "find the largest load within this limit on the mean response time, or on --percentile, in the "
    text += "fit's unit of time (seconds, for a load test)"
    ask("--max-response-time", **BY_CLASS, help=text)
    add(
        "--mix",
        **BY_CLASS,
        help="each class's share of the load, for --sweep and --max-response-time (default: as fitted)",
    )
    add(
        "--probability",
        type=values.chance,
        help="the probability with which --max-response-time must be met (default: 0.95)",
    )
    add(
        "--as-rate",
        action="store_true",
        help="make --sweep and --max-response-time work in arrival rates, not users",
    )
    text = (
        "find the fewest servers at this station that meet --max-response-time, at --population or "
        "--arrival-rate"
    )
    add("--min-servers", metavar="STATION", help=text)
    _report(command)


def _compare(command: ArgumentParser) -> None:
    command.epilog = "The exit code is 0 for no regression, 1 for a regression, and 3 if it cannot tell."
    add = command.add_argument
    for side in ("before", "after"):
        add(side, metavar=side.upper(), help="data or a saved fit, or a folder of repeated runs")
    add(
        "--tolerance",
        type=values.share,
        default=0.1,
        help="the slowdown that is acceptable, as a share (default: 0.1, which is 10%%)",
    )
    add("--percentile", **PERCENTILE, help="also compare this percentile of response time, such as 95")
    add("--markdown", action="store_true", help="print a short table for a pull request")
    _report(command)
    add("--title", help="the report's title")
    add("--max-response-time", **BY_CLASS, help=OBJECTIVE_HELP)
    add = command.add_argument_group("for data that are not saved fits").add_argument
    text = "the utilization of resources during all the runs; it can be repeated"
    add("--utilization", action="append", metavar="FILE", help=text)
    add("--servers", **SERVERS, help=FITTED_SERVERS_HELP)
    add(
        "--think-time",
        **BY_CLASS,
        help="the mean pause between requests, which snapshots need to set their time scale",
    )
    _reading(command)


def _solve(command: ArgumentParser) -> None:
    command.add_argument(
        "model", metavar="MODEL.jmva", help="a closed model saved by JMVA or pmqn fit --jmva"
    )
    command.add_argument(
        "--method",
        default="auto",
        help="the algorithm: auto (default), exact, mva, amva, or the name of a method for log G",
    )
    command.add_argument("--degree", **DEGREE)


COMMANDS = {
    "demo": ("pmqn.cli.demo", _results),
    "fit": ("pmqn.cli.fit", _fit),
    "predict": ("pmqn.cli.predict", _predict),
    "compare": ("pmqn.cli.compare", _compare),
    "solve": ("pmqn.cli.solve", _solve),
}
