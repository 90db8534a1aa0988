"""``pmqn fit``."""

import os
import sys
from argparse import Namespace
from contextlib import redirect_stdout
from dataclasses import asdict
from inspect import signature
from pathlib import Path
from typing import Any

import pmqn
from pmqn.cli.files import check_outputs, saving
from pmqn.cli.output import compilation_notice, print_json, tell
from pmqn.core.errors import InputError
from pmqn.evidence.observations import Evidence, gather
from pmqn.readers.options import plural
from pmqn.report.layouts import layout


def run(arguments: Namespace) -> int:
    reading = {
        name: getattr(arguments, name) for name in signature(pmqn.read_states).parameters if name != "source"
    }
    data = {
        name: getattr(arguments, name) for name in ("servers", "think_time", "total_demand", "throughput")
    }
    method = pmqn.Method(
        arguments.method, **({} if arguments.degree is None else {"degree": arguments.degree})
    )
    options = {"prior": arguments.prior, "method": method, "independent": arguments.independent}
    if not arguments.map:
        options |= {"chains": arguments.chains} | ({"draws": arguments.draws} if arguments.draws else {})
    if arguments.report is None and (arguments.title or arguments.report_unit):
        raise InputError("--title and --report-unit go with --report.")
    if _is_many(arguments):
        from pmqn.cli.fit_many import run_many

        return run_many(arguments, reading, data | options)
    check_outputs(arguments, arguments.files)
    states = pmqn.read_states(arguments.files[0], **reading)
    evidence = gather(states, **data)  # so that bad input is refused before PyMC is imported
    unit = arguments.report_unit
    if evidence.anchors.measured.any():
        if unit not in (None, "s", "sec", "second", "seconds"):
            raise InputError(
                "A log's results are in seconds, and --report-unit converts nothing. Leave it out."
            )
        unit = unit or "s"
    fit = estimate(arguments, evidence, options)
    result = pmqn.summary(fit)
    with saving(arguments, fit, states, title=arguments.title, unit=unit):
        if arguments.json:
            print_json(as_json(result))
        else:
            print(layout(result, warnings=False).text())
    return 0


def _is_many(arguments: Namespace) -> bool:
    """A folder for --out makes it so, since a script's pattern may now and then match one file alone."""
    to_folder = arguments.out and (arguments.out.endswith(("/", os.sep)) or Path(arguments.out).is_dir())
    return bool(len(arguments.files) > 1 or arguments.window is not None or arguments.scheduler or to_folder)


def estimate(arguments: Namespace, evidence: Evidence, options: dict[str, Any]) -> Any:
    n_classes = len(evidence.classes)
    tell(
        f"Fitting {plural(evidence.statistics.n_samples, 'snapshot')} of {len(evidence.stations)} stations "
        f"and {n_classes} class{'es' * (n_classes > 1)}."
    )
    with redirect_stdout(sys.stderr), compilation_notice():
        if arguments.map:
            return pmqn.fit_map(evidence, random_seed=arguments.seed, **options)
        return pmqn.fit(evidence, random_seed=arguments.seed, progressbar=sys.stderr.isatty(), **options)


def as_json(result: Any) -> dict[str, Any]:
    record = asdict(result.info)
    return {"demands": result.rows()} | {
        key: record[key]
        for key in record
        if key not in ("stations", "classes", "servers", "population", "anchors")
    }
