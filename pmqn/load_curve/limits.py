"""The prior on the number of jobs that a system can serve at once.

Each measured resource sets a limit, and so does all that is unmeasured. The levels speak only of the
tightest. So that one is the parameter, with the density of a minimum, and the others are drawn afterwards.
Each limit's log is a known function of a *score* that has the standard logistic distribution.
"""

import numpy as np
from scipy import special

from pmqn.core.jit import compiled
from pmqn.core.types import Array
from pmqn.load_curve.speeds import quick_exp, quick_log

LOGISTIC = 1.7
"""A logistic score over this is close to a standard normal one."""
CENTRE, WIDTH, GROWTH = 0.25, 0.55, 1.35
"""The headroom, which is the log of the unmeasured limit over the most jobs seen served at once, is
CENTRE + WIDTH sinh(GROWTH z) for a standard z. Tests tend to end near the knee, but may end far below it, or
begin above it."""
MEASURED_SHIFT = 1.25
"""Added to z where resources are measured, since people measure those that they suspect."""
GIVEN_ERROR = 0.01
MAX_HEADROOM = 25.0


@compiled
def headroom(z: float) -> tuple[float, float]:
    """Its value and its slope."""
    rise = quick_exp(GROWTH * z)
    return CENTRE + WIDTH * (rise - 1 / rise) / 2, WIDTH * GROWTH * (rise + 1 / rise) / 2


@compiled
def softplus(value: float) -> float:
    if value.real > 0:
        return value + quick_log(1 + quick_exp(-value))
    return quick_log(1 + quick_exp(value))


@compiled
def log_prior(z: complex, log_busy: float, centres: Array, errors: Array, hazards: Array) -> complex:
    """The log density of z, where the tightest limit is `log_busy` + headroom(z).

    `centres` and `errors` are each limit's, with the unmeasured one first. Its error is 0 unless the user
    gave it. `hazards` is filled with each limit's chance of being the tightest.
    """
    room, slope = headroom(z)
    log_survival, largest, total = 0j, -np.inf, 0j
    for k in range(len(centres)):
        if errors[k] > 0:
            score, stretch = LOGISTIC * (log_busy + room - centres[k]) / errors[k], slope / errors[k]
        else:
            score, stretch = LOGISTIC * (z - MEASURED_SHIFT * (len(centres) > 1)), 1 + 0j
        log_survival -= softplus(score)
        hazards[k] = quick_log(stretch) - softplus(-score)
        largest = max(largest, hazards[k].real)
    for k in range(len(centres)):
        hazards[k] = quick_exp(hazards[k] - largest)
        total += hazards[k]
    for k in range(len(centres)):
        hazards[k] /= total
    return log_survival + largest + quick_log(total)


def _headrooms(z: Array) -> Array:
    return np.array([headroom(one)[0] for one in z.astype(np.complex128)]).real


def draw_limits(
    z: Array, log_busy: float, centres: Array, errors: Array, hazards: Array, rng: np.random.Generator
) -> Array:
    """(draws, limits) logs, given the tightest. The arguments are those of `log_prior`, for each draw."""
    tightest = log_busy + _headrooms(z)[:, None]
    is_free = errors == 0
    shift = MEASURED_SHIFT * (len(errors) > 1)
    least = LOGISTIC * np.where(
        is_free, z[:, None] - shift, (tightest - centres) / np.where(is_free, 1, errors)
    )
    scores = -special.logit(special.expit(-least) * (1 - rng.random(least.shape))) / LOGISTIC
    scores = np.clip(scores, least / LOGISTIC, np.maximum(least / LOGISTIC, 0) + 10)
    free = log_busy + np.minimum(_headrooms(np.minimum(scores[:, 0] + shift, 10))[:, None], MAX_HEADROOM)
    limits = np.maximum(np.where(is_free, free, centres + errors * scores), tightest)
    which = (hazards.cumsum(axis=1)[:, :-1] < rng.random((len(z), 1))).sum(axis=1)
    limits = np.where(np.arange(len(errors)) == which[:, None], tightest, limits)
    return np.clip(limits, -MAX_HEADROOM, log_busy + MAX_HEADROOM)
