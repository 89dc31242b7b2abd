from decimal import Decimal

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from gfgm_sim.support.formats import figure, with_error


@pytest.mark.parametrize(
    ("value", "error", "text"),
    [
        (162_274_288.0, 23_000, "162,270,000"),
        (-162_274_288.0, 10, "-162,274,290"),
        (162_274_288.4, 3, "162,274,288"),
        (999_960.0, 200, "1,000,000"),
        (1234.5678, 0.02, "1,234.57"),
        (-0.04, 3, "-0.04000"),
        (3e-9, 1e-3, "3.000e-09"),
        (26_891_800.0, 1.9e10, "26,890,000"),
        (1.23456e20, 4e17, "1.235e+20"),
        (1234.5678, float("inf"), "1,234.57"),
        (1234.5678, float("nan"), "1,234.57"),
    ],
)
def test_a_figure_stops_at_its_error(value, error, text):
    assert figure(value, error) == text


@settings(max_examples=200)
@given(st.floats(-1e14, 1e14), st.integers(-3, 12), st.floats(1.01, 9.9))
def test_a_figure_keeps_four_digits_and_then_none_finer_than_its_error(value, exponent, mantissa):
    error = mantissa * 10.0**exponent
    shown = Decimal(figure(value, error).replace(",", ""))
    is_large = error > 1e-3 * abs(value)
    assert is_large or shown % Decimal(10) ** exponent == 0
    assert abs(float(shown) - value) <= min(error / 2 + 1e-5 * abs(value), 5.01e-4 * abs(value))
    assert ("±" in with_error(value, error)) == is_large
