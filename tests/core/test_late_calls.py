import pickle

import numba
import numpy as np
import pytest
from numba import types

from pmqn.core.jit import Late, compiled


def vector(*_):
    return types.float64[::1]


@compiled
def doubled(values):
    if len(values) > 3:
        raise ValueError("too many")
    return 2 * values


@compiled
def seldom_needed(values):
    return values + 1


def test_a_late_call_gives_the_kernels_result_and_its_error():
    late = pickle.loads(pickle.dumps(Late(doubled, vector)))
    caller = numba.njit(lambda values: late(values).sum(), nogil=True)
    assert caller(np.arange(3.0)) == late(np.arange(3.0)).sum() == 6
    with pytest.raises(ValueError, match="too many"):
        caller(np.arange(4.0))


def test_a_kernel_is_compiled_only_when_it_is_reached():
    late = Late(seldom_needed, vector)
    caller = numba.njit(lambda values, is_needed: late(values)[0] if is_needed else 0.0)
    assert caller(np.ones(1), False) == 0
    assert not seldom_needed.signatures
    assert caller(np.ones(1), True) == 2


def test_a_wrong_result_type_is_an_error_and_not_a_crash():
    late = Late(doubled, lambda *_: types.int64)
    with pytest.raises(TypeError, match="not int64"):
        numba.njit(lambda values: late(values))(np.ones(1))
