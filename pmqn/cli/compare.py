"""``pmqn compare``."""

from argparse import Namespace
from pathlib import Path

import pmqn
from pmqn.cli.files import check_outputs
from pmqn.cli.json_output import print_json
from pmqn.cli.output import compilation_notice, tell
from pmqn.core.errors import InputError
from pmqn.evidence.any_data import DataOptions, gather_any, read_any
from pmqn.fitting.api import map_any
from pmqn.fitting.peak import FitOptions
from pmqn.forecasts.comparisons.api import check_tolerance, is_fit
from pmqn.readers.options import READ_OPTIONS
from pmqn.results.api import as_fit
from pmqn.results.fit import Fit

EXIT_CODES = {"no regression": 0, "regression": 1, "cannot tell": 3}
FIELDS = ("verdict", "reason", "advice", "probability", "tolerance", "percent", "run_noise", "changes")


def run(arguments: Namespace) -> int:
    tolerance = check_tolerance(arguments.tolerance)
    if arguments.json and arguments.markdown:
        raise InputError("--json and --markdown both print the result. Give one.")
    if arguments.report is None and (arguments.title or arguments.max_response_time is not None):
        raise InputError("--title and --max-response-time go with --report.")
    sides = [_files(arguments.before), _files(arguments.after)]
    check_outputs(arguments, [*sides[0], *sides[1], *(arguments.utilization or ())])
    for_data = arguments.servers or arguments.utilization or arguments.think_time is not None
    if for_data and all(is_fit(path) for side in sides for path in side):
        raise InputError("--servers, --think-time and --utilization are for data, and these are saved fits.")
    with compilation_notice():
        before, after = ([_fit(path, arguments) for path in side] for side in sides)
        result = pmqn.compare(before, after, tolerance, percentile=arguments.percentile)
    for message in result.warnings:
        tell(f"warning: {message}")
    if arguments.json:
        print_json({name: getattr(result, name) for name in (*FIELDS, "notes", "warnings")})
    elif arguments.markdown:
        print(result.to_markdown(), end="")
    else:
        print(result._layout().text(warnings=False))
    if arguments.report:
        objective = {"response_time": arguments.max_response_time, "percentile": arguments.percentile}
        pmqn.write_report(result, arguments.report, title=arguments.title, **objective)
        tell(f"Wrote {arguments.report}.")
    return EXIT_CODES[result.verdict]


def _files(path: str) -> list[str]:
    """A folder holds repeated runs."""
    if not Path(path).is_dir():
        return [path]
    files = sorted(str(one) for one in Path(path).iterdir() if one.is_file() and not one.name.startswith("."))
    if not files:
        raise InputError(f"The folder {path} has no files. Put one in it for each run.")
    return files


def _fit(path: str, arguments: Namespace) -> Fit:
    if is_fit(path):
        return as_fit(path)
    given = DataOptions(arguments.servers, arguments.think_time, utilization=arguments.utilization)
    data = read_any(path, given, "weak", {name: getattr(arguments, name) for name in READ_OPTIONS})
    try:
        evidence = gather_any(data, given)
    except InputError as error:
        raise InputError(f"{path}: {error}") from None
    tell(f"Fitting {path}.")
    return as_fit(map_any(evidence, FitOptions(pmqn.Method("auto"))))
