import numpy as np
import pytest

from heatshift.identification.signals import Signal

NAN = np.nan


def hourly(*values, is_state=False):
    return Signal(3600.0 * np.arange(len(values)), np.array(values, dtype=float), is_state)


@pytest.mark.parametrize(
    ("signal", "method", "expected"),
    [
        (hourly(100, 102, NAN, 108, 109), "rates", [2, 3, 3, 1]),
        (hourly(100, 102, 0, 103, 104), "rates", [2, 0.5, 0.5, 1]),
        (hourly(100, 102, 0, 3, 4), "rates", [2, NAN, 3, 1]),
        (hourly(0, NAN, NAN, NAN, 9), "rates", [NAN] * 4),
        (hourly(5, NAN, NAN, NAN, 5), "rates", [0] * 4),
        (hourly(20, NAN, 22, 23), "at", [20, NAN, 22, 23]),
        (hourly(20, NAN, 22, is_state=True), "at", [20, NAN, 22, 22]),
        (hourly(1, NAN, 3), "means", [1, NAN, 3, NAN]),
        (hourly(0, 2, NAN, 6), "interpolated_means", [1, 3, 5, NAN]),
        (Signal(np.array([0.0, 900]), np.array([8.0, 0]), True), "means", [2, 0, 0, 0]),
    ],
)
def test_a_gap_stays_a_gap_and_a_meters_reset_is_no_heat(signal, method, expected):
    found = getattr(signal, method)(3600.0 * np.arange(5))
    assert found == pytest.approx(expected, nan_ok=True)
