"""What a check of a fit is."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np

from pmqn.core.errors import PmqnWarning
from pmqn.fitting.peak import Peak
from pmqn.results.info import FitInfo

NEEDS_TRACE = "It needs a long enough series of snapshots."


class Findings(NamedTuple):
    """Plain sentences. A check has passed if it has no warnings."""

    warnings: Sequence[str] = ()
    notes: Sequence[str] = ()
    figures: Mapping[str, Any] = {}  # fields of `FitInfo`


class Check(NamedTuple):
    name: str
    run: Callable[[Peak, np.random.Generator], Findings | None]  # None if it cannot run on these data
    question: str  # this and the next two are for a report's reader, who knows no statistics
    passed: str
    not_run: str | None = ""  # with None, a report leaves out a check that did not run
    optional: bool = True  # whether ``checks=False``, or a search that did not converge, skips it
    unless_failed: str | None = None  # an earlier check whose failure would mislead this one
    category: type[Warning] = PmqnWarning


def with_findings(info: FitInfo, name: str, findings: Findings) -> FitInfo:
    return replace(
        info,
        warnings=(*info.warnings, *findings.warnings),
        failed=info.failed + (name,) * len(findings.warnings),
        notes=(*info.notes, *findings.notes),
        **findings.figures,
    )
