import math

import numpy as np
from numpy.testing import assert_allclose

import pmqn
from benchmarks.calibration import mva, predictions


def test_the_true_throughput_of_one_queue_is_the_machine_repair_formula():
    weights = [
        0.3**n / math.factorial(6 - n) / math.prod(min(i, 2) for i in range(1, n + 1)) for n in range(7)
    ]
    busy = np.average(np.minimum(range(7), 2), weights=weights)
    assert_allclose(mva.throughput([[0.3], [1.0]], [6], [2, math.inf]), busy / 0.3)


def test_the_true_throughput_agrees_with_convolution():
    network = predictions.LARGE.demands, [6, 4, 3], predictions.LARGE.servers
    assert_allclose(mva.throughput(*network), pmqn.solve(*network, method="ca").throughput)
