"""The rule for a meter's count, on whole series and reading by reading."""

import numpy as np
import pytest

from heatshift.io.meters import is_a_count, rises, with_pauses

NAN = np.nan
BEFORE = [100, 101, 102, 103, 104, 105, 106]


@pytest.mark.parametrize(
    ("counts", "expected"),
    [
        ([107, 0, 109], [1, 2]),
        ([107, 0, 0, 110], [1, 3]),
        ([107, 130, 109], [1, 2]),
        ([107, 106.5, 108], [1, -0.5, 1.5]),
        ([107, 0, 1], [1, NAN, 1]),
        ([107, 0.5, 1.5], [1, 0.5, 1]),
        ([107, 5000, 5001], [1, NAN, 1]),
        ([107, 40, 41], [1, NAN, 1]),
        ([106, 106, 256], [150]),
    ],
    ids=[
        *("dropout", "long dropout", "spike", "defrosting", "reset"),
        *("reset between readings", "jump", "replaced", "pause"),
    ],
)
def test_what_a_meter_has_counted(counts, expected):
    counts = np.array(BEFORE + counts, dtype=float)
    found = rises(3600 * np.arange(len(counts)), counts)
    assert found.kwh == pytest.approx([1] * 6 + expected, nan_ok=True)


def test_a_display_that_wraps_round_loses_nothing():
    counts = (99_990.25 + np.arange(20)) % 100_000
    assert rises(3600 * np.arange(20), counts).kwh == pytest.approx(1)


def test_a_count_without_rows_stood_still_unless_it_was_unavailable():
    times_s, counts = np.array([0, 10, 20, 100, 110, 200]), np.arange(6.0)
    found = with_pauses(times_s, counts, np.array([150]), 0)
    assert [part.tolist() for part in found] == [
        [0, 10, 20, 90, 100, 110, 200],
        [0, 1, 2, 2, 3, 4, 5],
    ]


@pytest.mark.parametrize("seed", range(20))
def test_amounts_are_no_count_and_their_sums_are(seed):
    random, hours = np.random.default_rng(seed), np.arange(96)
    sun = np.maximum(np.sin((hours - 6) * np.pi / 12), 0) * random.uniform(0.7, 1, 96)
    for amounts in (random.gamma(2, 0.3, 96), 5 + random.normal(0, 0.05, 96), sun):
        today = amounts.reshape(4, 24).cumsum(axis=1).ravel()
        found = [is_a_count(3600 * hours, v) for v in (amounts, amounts.cumsum(), today)]
        assert found == [False, True, True]
