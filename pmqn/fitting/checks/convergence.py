"""Whether the search found the peak, and the sampler explored the posterior."""

import numpy as np

from pmqn.core.names import plural
from pmqn.core.types import Array, Dataset
from pmqn.fitting.checks.check import Check, Findings
from pmqn.fitting.peak import Peak

MAX_R_HAT = 1.01
MIN_ESS_PER_CHAIN = 100
NOT_CONVERGED = (
    "The search for the estimate did not converge, so the demands shown are not those that fit the data best."
)


def run(peak: Peak, rng: np.random.Generator) -> Findings | None:
    return Findings([] if peak.converged else [NOT_CONVERGED])


def check_sampler(demands: Array, statistics: Dataset, harmless_divergences: int = 0) -> Findings:
    """For (chain, draw, stations, classes) draws. A MAP fit runs without these imports."""
    import arviz as az
    import xarray as xr

    n_chains, n_draws = demands.shape[:2]
    demands = demands.reshape(n_chains, n_draws, -1)
    findings = []
    divergences = int(statistics["diverging"].sum()) if "diverging" in statistics else None
    if divergences and divergences > harmless_divergences:
        findings.append(
            f"The sampler diverged {plural(divergences, 'time')}, so it may have missed plausible values "
            f"and the intervals may be wrong. Try target_accept={_higher_target(statistics)}."
        )
    r_hat = ess = None
    longer = f"Try draws={max(4 * n_draws, 1000)}"
    moving = np.ptp(demands, axis=(0, 1)) > 0  # an anchored demand is constant
    if n_draws < 4 or not moving.any():
        findings.append(
            "The sampler's chains are too short, or never moved, so nothing shows that they converged. "
            f"{longer}, and raise tune."
        )
    else:
        free = xr.Dataset({"demands": (("chain", "draw", "cell"), demands[:, :, moving])})
        ess = float(np.min(az.ess(free)["demands"].values))
        r_hat = float(np.max(az.rhat(free)["demands"].values)) if n_chains > 1 else None
        if r_hat is not None and not r_hat <= MAX_R_HAT:
            findings.append(
                f"The sampler's chains disagree (R-hat is {r_hat:.3f}, above {MAX_R_HAT}), so the estimates "
                f"are not reliable yet. {longer}, and raise tune."
            )
        if not ess >= MIN_ESS_PER_CHAIN * n_chains:
            findings.append(
                f"The sampler's effective sample size (ESS) is only {ess:,.0f}, so the ends of the "
                f"intervals are imprecise. {longer}."
            )
    return Findings(findings, figures={"r_hat": r_hat, "ess": ess, "divergences": divergences})


def _higher_target(statistics: Dataset) -> float:
    """An acceptance rate above that which the sampler had, whatever it was asked for."""
    accepted = float(statistics["acceptance_rate"].mean()) if "acceptance_rate" in statistics else 0.0
    return 0.95 if accepted < 0.92 else 0.99 if accepted < 0.975 else 0.999


CHECK = Check("convergence", run, "Did the computation settle on an answer?", "It converged.", optional=False)
