"""A load test's fit, from draws of its free parameters. `fit` and `fit_map` differ only in how they draw."""

from dataclasses import dataclass, replace

import numpy as np

from pmqn.core.deadline import OutOfTime, time_limit
from pmqn.core.load_test import SYSTEM
from pmqn.core.numbers import as_generator, central_interval
from pmqn.core.servers import MAX_SERVERS
from pmqn.core.types import Array, Seed
from pmqn.evidence.load_levels import Levels
from pmqn.fitting.checks.check import Findings, with_findings
from pmqn.fitting.load_tests.answer import find_answer
from pmqn.fitting.load_tests.checks import LEVEL_CHECKS, Fitted
from pmqn.fitting.load_tests.draws import CurveDraws, draw_curve
from pmqn.fitting.peak import FitOptions
from pmqn.load_curve import chain
from pmqn.results.curve_storage import CURVE_GROUP, curve_group
from pmqn.results.fit import SampledFit
from pmqn.results.info import FitInfo
from pmqn.results.map_fit import MapFit
from pmqn.results.storage import map_groups

MAP_DRAWS = 1000
LEAST_ESS = 50
PRIOR = "the default for load tests"
METHOD = "flow-equivalent"


@dataclass(frozen=True, eq=False)
class Result:
    drawn: CurveDraws
    servers: Array | None  # (draws, 1) those of `system`, unless the user gave them
    info: FitInfo


def generator(seed: Seed) -> np.random.Generator:
    return as_generator(0 if seed is None else seed)


def describe(levels: Levels, free: Array, options: FitOptions, rng: np.random.Generator) -> Result:
    """All that follows from (draws, parameters) `free`, but for the check of convergence."""
    drawn = draw_curve(levels, free, rng)
    test = levels.test
    curve, given = drawn.curve, levels.given_servers
    servers = np.clip(curve.parallelism, 1, MAX_SERVERS)
    own = float(np.median(servers)) if given is None else given if given <= MAX_SERVERS else np.inf
    remarks = _remarks(levels, drawn, options)
    found = find_answer(levels, curve, remarks)
    info = FitInfo(
        stations=levels.stations,
        classes=test.classes,
        servers=(own, *curve.resource_servers.tolist(), np.inf),
        population=tuple(
            np.ceil(test.users[levels.top] - 0.5).clip(test.users[levels.top] > 0).astype(int).tolist()
        ),
        anchors=("throughput",) * len(test.classes),
        prior=PRIOR,
        method=METHOD,
        reference=None,
        approximation_error=None,
        n_samples=len(test),
        n_dropped=0,
        effective_samples=len(test),
        warnings=(),
        notes=(*remarks, *test.notes),
        failed=(),
        checked=(),
        inferred=(SYSTEM,) * (given is None),
        load_test=found,
    )
    fitted = Fitted(levels, found, np.median(drawn.error, axis=0))
    for check in LEVEL_CHECKS:
        if (options.checks or not check.optional) and (warnings := check.run(fitted)) is not None:
            info = with_findings(
                replace(info, checked=(*info.checked, check.name)), check.name, Findings(warnings)
            )
    return Result(drawn, servers[:, None] if given is None else None, info)


def _remarks(levels: Levels, drawn: CurveDraws, options: FitOptions) -> tuple[str, ...]:
    curve, remarks = drawn.curve, []
    if levels.test.think_time_assumed:
        remarks.append(
            "The data have neither response times nor think times, so the think time was assumed to be 0. "
            "If users pause between requests, give think_time."
        )
    varies = np.ptp(curve.paced_think_time, axis=0) * np.median(curve.demands[:, -1], axis=0)
    if (varies > 0.2 * np.median(curve.unloaded_response_time + curve.demands[:, -1], axis=0)).any():
        remarks.append(
            "The think time changes with the load. Forecasts follow it, and keep its last value beyond the "
            "highest level, unless they are given think_time."
        )
    measured = np.median(curve.demands[:, 1:-1].sum(axis=1) / curve.unloaded_response_time, axis=0)
    if (measured > 1.2).any():
        remarks.append(
            f"The measured resources work {measured.max():.1f} times as long on a request as it takes to "
            "answer. They work in parallel or in the background, or their numbers of servers are too high."
        )
    changed = {
        "method": options.method.name != "auto",
        "prior": options.prior != "weak",
        "independent": options.independent,
        "start": options.start is not None,
    }
    if unused := [name for name, is_changed in changed.items() if is_changed]:
        remarks.append(
            f"A fit to a load test has no use for the {' and '.join(unused)} option{'s' * (len(unused) > 1)}."
        )
    return tuple(remarks)


def fit_quickly(levels: Levels, options: FitOptions) -> MapFit:
    """`fit_map` for a load test: the built-in chain takes the place of a normal approximation."""
    problem = levels.problem
    rng = generator(options.random_seed)
    warnings = []
    run = chain.start(problem)
    try:
        with time_limit(options.time_limit):
            run = chain.advance(problem, chain.warm_up(problem, run, rng), MAP_DRAWS, rng)
            for _ in range(3):
                if chain.effective_size(run.draws) < LEAST_ESS:
                    longer = chain.advance(problem, run, MAP_DRAWS, rng)
                    run = longer._replace(draws=np.vstack([run.draws, longer.draws]))
        if (size := chain.effective_size(run.draws)) < LEAST_ESS:
            warnings.append(
                f"The quick sampler's effective sample size (ESS) is only {size:.0f}, so the ends of the "
                "intervals are imprecise. Use fit."
            )
    except OutOfTime:
        run = run._replace(draws=np.resize(run.draws, (MAP_DRAWS, problem.n_parameters)))
        warnings.append(
            "The time limit came before the intervals were known, so they are too narrow. Raise time_limit."
        )
    result = describe(levels, run.draws, options, rng)
    info = with_findings(result.info, "convergence", Findings(warnings))
    demands = result.drawn.curve.demands
    groups = map_groups(
        info, demands, np.median(demands, axis=0), *central_interval(demands, 0.95), result.servers
    )
    curve = curve_group(result.drawn.curve, info, groups["posterior"])
    return MapFit(SampledFit.from_groups({**groups, CURVE_GROUP: curve}))
