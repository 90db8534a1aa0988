"""``pmqn predict``."""

from argparse import Namespace
from typing import Any

import pmqn
from pmqn.cli.files import check_outputs
from pmqn.cli.json_output import Record, interval_record, prediction_record, print_json, sweep_record
from pmqn.cli.output import compilation_notice, tell
from pmqn.core.errors import InputError
from pmqn.core.tables import Printable
from pmqn.core.wording.figures import figure, in_full
from pmqn.results.api import as_fit
from pmqn.results.fit import Fit

CHANGES = ("servers", "think_time", "speedup")
LEAST_MILLISECONDS = 20


def run(arguments: Namespace) -> None:
    _check_together(arguments)
    check_outputs(arguments, [arguments.fit])
    fit = as_fit(arguments.fit)
    _doubt_unit(arguments.max_response_time, fit)
    with compilation_notice():
        result, record = _answer(fit, arguments)
        text = None if arguments.json else result._layout().text(warnings=False)
    for message in fit.info.warnings:
        tell(f"warning from the fit: {message}")
    if text is None:
        print_json(record | {"warnings": fit.info.warnings})
    else:
        print(text)
    if arguments.report:
        objective = {"response_time": arguments.max_response_time, "percentile": arguments.percentile}
        pmqn.write_report(fit, arguments.report, **objective)
        tell(f"Wrote {arguments.report}.")


def _check_together(arguments: Namespace) -> None:
    has_limit, is_sizing = arguments.max_response_time is not None, arguments.min_servers is not None
    over_loads = arguments.sweep is not None or (has_limit and not is_sizing)
    if is_sizing and not has_limit:
        raise InputError("--min-servers needs the limit to meet. Give --max-response-time.")
    varying = "--max-response-time" if arguments.sweep is None else "--sweep"
    if over_loads and arguments.population is not None:
        raise InputError(
            f"{varying} varies the load, so leave out --population. --mix goes with it, for the classes' "
            "shares."
        )
    if over_loads and arguments.arrival_rate is not None:
        raise InputError(
            f"{varying} varies the load, so leave out --arrival-rate. --as-rate goes with it, for rates."
        )
    if not over_loads and arguments.mix is not None:
        raise InputError("--mix goes with --sweep or --max-response-time. For one load, give --population.")
    if not over_loads and arguments.as_rate:
        raise InputError(
            "--as-rate goes with --sweep or --max-response-time. For one load, give --arrival-rate."
        )
    if arguments.probability is not None and not has_limit:
        raise InputError("--probability goes with --max-response-time. Intervals are always 95%.")
    changed = (getattr(arguments, name) for name in (*CHANGES, "mix", "probability"))
    if arguments.report and any(value is not None for value in changed):
        raise InputError(
            "--report describes the system as it was fitted. Leave out --servers, --think-time, --speedup, "
            "--mix and --probability."
        )


def _doubt_unit(limit: float | dict[str, float] | None, fit: Fit) -> None:
    """Load testers think in milliseconds, and such a limit would give a huge load with no other sign."""
    if limit is None or fit.info.load_test is None:
        return
    largest = max(limit.values()) if isinstance(limit, dict) else limit
    slowest = max(row["response_time"]["measured"] for row in fit.info.load_test.levels)
    if largest >= max(LEAST_MILLISECONDS, 20 * slowest):
        tell(
            f"warning: --max-response-time is in seconds, and the slowest level took {figure(slowest)} s. "
            f"If you meant {in_full(largest)} ms, give {in_full(largest / 1000)}."
        )


def _answer(fit: Fit, arguments: Namespace) -> tuple[Printable, Record]:
    options: dict[str, Any] = {name: getattr(arguments, name) for name in (*CHANGES, "percentile")}
    over_loads: dict[str, Any] = {"mix": arguments.mix, "as_rate": arguments.as_rate}
    load: dict[str, Any] = {"population": arguments.population, "arrival_rate": arguments.arrival_rate}
    limit = arguments.max_response_time
    sure = 0.95 if arguments.probability is None else arguments.probability
    if arguments.sweep is not None:
        curve = pmqn.sweep(fit, arguments.sweep or None, **over_loads, **options)
        return curve, sweep_record(curve)
    if arguments.min_servers is not None:
        sizing = pmqn.min_servers(fit, arguments.min_servers, limit, sure, **load, **options)
        fields = ("station", "servers", "probability", "binding", "at_least")
        record: Record = {name: getattr(sizing, name) for name in fields}
        return sizing, record | interval_record(sizing) | prediction_record(sizing.prediction)
    if arguments.max_response_time is not None:
        most = pmqn.max_load(fit, limit, sure, **over_loads, **options)
        record = {"load": most.load, "probability": most.probability, "at_least": most.at_least}
        record |= {"as_rate": arguments.as_rate} | interval_record(most)
        return most, record | (prediction_record(most.prediction) if most.prediction else {})
    prediction = pmqn.predict(fit, **load, **options)
    return prediction, prediction_record(prediction)
