"""Answers by brute force, sharing no code with pmqn."""

import itertools
import math

import numpy as np


def speed(server, jobs):
    if np.ndim(server):
        return server[min(jobs, len(server)) - 1]
    return min(jobs, server)


def all_states(n_stations, population):
    """Every state, as (states, stations, classes)."""
    by_class = [
        [split for split in itertools.product(range(jobs + 1), repeat=n_stations) if sum(split) == jobs]
        for jobs in map(int, population)
    ]
    return np.array(list(itertools.product(*by_class))).transpose(0, 2, 1)


def state_weights(states, demands, servers=None):
    demands = np.asarray(demands, dtype=float)
    servers = [1] * len(demands) if servers is None else servers
    factorial = np.array([float(math.factorial(n)) for n in range(states.sum(axis=2).max() + 1)])
    weights = (demands**states / factorial[states]).prod(axis=(1, 2))
    for k, server in enumerate(servers):
        factor = np.cumprod([1.0, *(n / speed(server, n) for n in range(1, len(factorial)))])
        weights *= factor[states[:, k].sum(axis=1)]
    return weights


def enumerate_network(demands, population, servers=None):
    """Every state, its probability, and log G."""
    states = all_states(len(demands), population)
    weights = state_weights(states, demands, servers)
    return states, weights / weights.sum(), math.log(weights.sum())


def mean_queue_length(demands, population, servers=None):
    states, probability, _ = enumerate_network(demands, population, servers)
    return np.tensordot(probability, states, 1)


def numerical_gradient(function, point, step=1e-5):
    """Central differences with a relative step, or one-sided ones of second order at zero."""
    point = np.asarray(point, dtype=float)
    slopes = []
    for index in np.ndindex(point.shape):
        shift = np.zeros_like(point)
        h = shift[index] = step * (abs(point[index]) or np.abs(point).mean() or 1)
        if point[index] == 0:
            slopes.append(
                (4 * function(point + shift) - function(point + 2 * shift) - 3 * function(point)) / (2 * h)
            )
        else:
            slopes.append((function(point + shift) - function(point - shift)) / (2 * h))
    return np.reshape(slopes, point.shape + np.shape(slopes[0]))
