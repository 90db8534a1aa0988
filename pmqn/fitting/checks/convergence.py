"""Whether the sampler explored the posterior."""

from dataclasses import replace
from typing import Any

import arviz as az
import numpy as np
import xarray as xr

from pmqn.results.info import FitInfo, with_findings

MAX_R_HAT = 1.01
MIN_ESS_PER_CHAIN = 100


def check_sampling(result: Any, info: FitInfo) -> FitInfo:
    """`info` with the sampler's diagnostics, and any warnings about them."""
    demands = result["posterior"]["demands"].values
    n_chains, n_draws = demands.shape[:2]
    demands = demands.reshape(n_chains, n_draws, -1)
    statistics, findings = result["sample_stats"], []
    divergences = int(statistics["diverging"].sum()) if "diverging" in statistics else None
    if divergences:
        findings.append(
            f"The sampler diverged {divergences} times, and may have missed part of the posterior. Raise "
            "target_accept to 0.95."
        )
    r_hat = ess = None
    moving = np.ptp(demands, axis=(0, 1)) > 0  # an anchored demand is constant
    if n_draws < 4 or not moving.any():
        findings.append(
            "The chains are too short, or never moved, so nothing shows that they converged. Raise draws "
            "and tune."
        )
    else:
        free = xr.Dataset({"demands": (("chain", "draw", "cell"), demands[:, :, moving])})
        ess = float(np.min(az.ess(free)["demands"].values))
        r_hat = float(np.max(az.rhat(free)["demands"].values)) if n_chains > 1 else None
        if r_hat is not None and not r_hat <= MAX_R_HAT:
            findings.append(
                f"The chains disagree: R-hat is {r_hat:.3f}, above {MAX_R_HAT}. Raise draws and tune."
            )
        if not ess >= MIN_ESS_PER_CHAIN * n_chains:
            findings.append(
                f"The draws are worth only {ess:.0f} independent ones (ESS), so the intervals are rough. "
                "Raise draws."
            )
    info = replace(info, r_hat=r_hat, ess=ess, divergences=divergences)
    return with_findings(info, {"convergence": findings})
