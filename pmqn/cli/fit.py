"""``pmqn fit``."""

import sys
from argparse import Namespace
from contextlib import redirect_stdout
from dataclasses import asdict
from inspect import signature
from pathlib import Path
from typing import Any

import pmqn
from pmqn._files import check_writable
from pmqn.cli.output import compilation_notice, print_json, tell
from pmqn.errors import InputError
from pmqn.inference.evidence import gather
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
    if len(arguments.files) > 1 or arguments.window is not None or arguments.scheduler:
        from pmqn.cli.fit_many import run_many

        return run_many(arguments, reading, data | options)
    check_outputs(arguments, arguments.files)
    states = pmqn.read_states(arguments.files[0], **reading)
    fit = estimate(arguments, states, data, options)
    result = pmqn.summary(fit)
    if arguments.json:
        print_json(as_json(result))
    else:
        print(layout(result, warnings=False).text())
    in_seconds = not (arguments.think_time or arguments.total_demand or arguments.throughput)  # as logs are
    write_outputs(
        arguments, fit, states, title=arguments.title, unit=arguments.unit or ("s" if in_seconds else None)
    )
    return 0


def estimate(arguments: Namespace, states: pmqn.States, data: dict[str, Any], options: dict[str, Any]) -> Any:
    evidence = gather(states, **data)  # so that bad input is refused before PyMC is imported
    sizes = f"{len(states):,} snapshots of {len(states.stations)} stations and {len(states.classes)} classes"
    tell(f"Fitting {sizes.replace(' 1 classes', ' 1 class')}.")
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


def check_outputs(arguments: Namespace, inputs: list[str]) -> None:
    taken = {Path(path).resolve() for path in inputs}
    for path in (arguments.out, arguments.report, arguments.jmva):
        if path is not None:
            if check_writable(path) in taken:
                raise InputError(
                    f"{path} is given twice, and one use would overwrite the other. Choose another name."
                )
            taken.add(check_writable(path))


def write_outputs(arguments: Namespace, fit: Any, states: pmqn.States, **report: Any) -> None:
    if arguments.out:
        pmqn.save_fit(fit, arguments.out)
    if arguments.jmva:
        pmqn.write_jmva(pmqn.fitted_network(fit), arguments.jmva)
    if arguments.report:
        pmqn.write_report(fit, arguments.report, data=states, **report)
    for path in filter(None, (arguments.out, arguments.jmva, arguments.report)):
        tell(f"Wrote {path}.")
