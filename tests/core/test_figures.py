"""Numbers in messages can be read, told apart and typed back."""

import math

import pytest
from hypothesis import given, strategies as st

from pmqn.core.wording.figures import apart, figure, in_full, percent


@pytest.mark.parametrize(
    ("text", "expected"),
    [
        (figure(0.012345), "0.0123"),
        (figure(12.5), "12.5"),
        (figure(100), "100"),
        (figure(999.96), "1,000"),
        (figure(5.00005e6), "5,000,050"),
        (figure(-2.5e-7), "-0.00000025"),
        (figure(6.66e-16), "nearly 0"),
        (figure(-0.0), "0"),
        (figure(1.2345e30), "1.23e30"),
        (figure(math.inf), "inf"),
        (apart(262.04, 262.41), ["262.0", "262.4"]),
        (apart(262.49, 262.52), ["262.49", "262.52"]),
        (apart(0.0123, 45.6), ["0.0123", "45.6"]),
        (apart(5e6, 5e6 + 0.25), ["5,000,000.0", "5,000,000.2"]),
        (apart(1 / 3, 1 / 3), ["0.333", "0.333"]),
        (in_full(1774965909.25), "1774965909.25"),
        (in_full(0.1 + 0.2), "0.3"),
        (in_full(1e-5), "0.00001"),
        (in_full(1e-300), "1e-300"),
        (percent(0.431), "43%"),
        (percent(0.431, 1), "43.1%"),
        (percent(0.003), "0.3%"),
        (percent(0.9996), "99.96%"),
        (percent(1e-9), "under 0.01%"),
        (percent(1 - 1e-9), "over 99.99%"),
        (percent(1), "100%"),
    ],
)
def test_wording(text, expected):
    assert text == expected


@given(st.floats(-1e300, 1e300))
def test_a_number_in_full_can_be_typed_back(value):
    assert float(in_full(value)) == pytest.approx(value, rel=1e-14, abs=0)
