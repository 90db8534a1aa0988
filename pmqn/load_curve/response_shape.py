"""The distribution of a response time about its mean.

A response time is a service time plus a wait. The wait is the product of how crowded the job finds the
system, and of its own share of the waiting. That share is 1 in a first-come, first-served queue, and grows
with the job's service time where a processor is shared. Both are gamma variables, in the form of Wilson and
Hilferty (1931): the cube of a normal one.
"""

import math

import numpy as np
from scipy import special

from pmqn.core.jit import compiled
from pmqn.core.types import Array

SCORES = np.linspace(-4, 4.5, 35)
"""The normal scores at which a job's service time and its share of the waiting are tabulated."""
_SHARES = special.ndtr(np.linspace(-4, 4.5, 35 * 16 - 15))
_CROWDS = np.linspace(-3, 4.2, 61)
_CROWD_WEIGHTS = special.softmax(-(_CROWDS**2) / 2)
_SCORE_WEIGHTS = special.softmax(-(SCORES**2) / 2)


@compiled
def _gamma(scores: Array, weights: Array, variation: float) -> Array:
    """Quantiles at `scores`, with a mean of 1 and this squared coefficient of variation, up to about 10."""
    ninth = min(variation / 9, 1.0)
    values = np.maximum(1 - ninth + scores * math.sqrt(ninth), 0.0) ** 3
    return values / (values * weights).sum()


@compiled
def _share_below(time: float, service: Array, own: Array, crowds: Array, wait: float) -> float:
    """Of one class's requests. The tables rise, so one pass serves all the crowds."""
    total = 0.0
    j = len(service) - 1
    if time >= service[j] + wait * crowds[-1] * own[j]:
        return 1.0
    for k in range(len(crowds)):
        scale = wait * crowds[k]
        while j >= 0 and service[j] + scale * own[j] > time:
            j -= 1
        if j < 0:
            break
        if j == len(service) - 1:
            total += _CROWD_WEIGHTS[k]
            continue
        low, high = service[j] + scale * own[j], service[j + 1] + scale * own[j + 1]
        place = 16 * (j + (time - low) / (high - low))
        i = min(int(place), len(_SHARES) - 2)
        total += _CROWD_WEIGHTS[k] * (_SHARES[i] + (place - i) * (_SHARES[i + 1] - _SHARES[i]))
    return total


@compiled
def response_quantiles(
    share: float,
    mix: Array,
    services: Array,
    waits: Array,
    service_shapes: Array,
    own_spreads: Array,
    crowd_variations: Array,
) -> Array:
    """(draws,) the time within which `share` of the requests are answered, over all the classes given.

    `mix`, and the mean `services` and `waits`, are (draws, classes). `service_shapes` is (classes, scores),
    relative to the mean. The coefficients of variation of a job's own share, and the squared ones of the
    crowd, are (draws,).
    """
    n_draws, n_classes = mix.shape
    found = np.full(n_draws, np.inf)
    for d in range(n_draws):
        if waits[d].max() == np.inf:
            continue
        own = _gamma(SCORES, _SCORE_WEIGHTS, own_spreads[d] ** 2)
        crowds = _gamma(_CROWDS, _CROWD_WEIGHTS, crowd_variations[d])
        tables = services[d].reshape(-1, 1) * service_shapes
        low = tables[:, 0].min()
        high = (tables[:, -1] + waits[d] * crowds[-1] * own[-1]).max()
        for _ in range(18):
            middle = math.sqrt(low * high)
            below = 0.0
            for r in range(n_classes):
                below += mix[d, r] * _share_below(middle, tables[r], own, crowds, waits[d, r])
            low, high = (middle, high) if below < share * mix[d].sum() else (low, middle)
        found[d] = math.sqrt(low * high)
    return found
