"""log G from a chain's draws, by bridge sampling (Meng and Wong, 1996)."""

import numpy as np

from pmqn.algorithms.kernel import Estimate
from pmqn.algorithms.monte_carlo.chain import Chain
from pmqn.algorithms.stations import log_factorials
from pmqn.core.types import Array


def bridge_log_g(chain: Chain, n_draws: int) -> Estimate:
    """For single-server and delay stations. The proposal is normal in ∛y, as a gamma variable nearly is."""
    K = len(chain.theta)
    pilot = np.cbrt(chain.run(max(2000, 30 * K)).y)
    centre = pilot.mean(axis=0)
    root = np.linalg.cholesky(np.atleast_2d(np.cov(pilot.T)))

    def log_ratio(points: Array) -> Array:
        inside = points.min(axis=1) > 0
        y = np.where(inside[:, None], points, 1) ** 3
        target = np.log(chain.sigma + y @ chain.theta) @ chain.jobs
        target += (np.log(3 * y ** (2 / 3)) - y).sum(axis=1)
        white = np.linalg.solve(root, (points - centre).T)
        proposal = -0.5 * (white**2).sum(axis=0) - np.log(np.diag(root)).sum() - 0.5 * K * np.log(2 * np.pi)
        return np.where(inside, target - proposal, -np.inf)

    from_target = log_ratio(np.cbrt(chain.run(n_draws, thin=2).y))
    from_proposal = log_ratio(centre + chain.rng.standard_normal((n_draws, K)) @ root.T)
    value = np.median(from_target)
    for _ in range(100):  # a contraction, which settles in a few turns
        above = 0.5 * (1 + np.tanh((from_proposal - value) / 2))
        below = 0.5 * (1 - np.tanh((from_target - value) / 2))
        value += np.log(above.mean() / below.mean())
    batches = np.array([part.mean() for part in np.array_split(below, 50)])
    variance = above.var() / (n_draws * above.mean() ** 2) + batches.var(ddof=1) / (50 * below.mean() ** 2)
    busy = chain.jobs > 0
    scale = chain.jobs[busy] @ np.log(chain.factor[busy])
    return Estimate(value - log_factorials(chain.jobs) - scale, np.sqrt(variance))
