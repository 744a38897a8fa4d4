"""Resampling of time series."""

import numpy as np
import pytest

from forecast.series import Series


def test_series_are_averaged_onto_other_grids():
    quarters = Series(0, 900, np.array([0.1, 0.2, 0.3, 0.4, 1, 1, 1, 1]))
    assert quarters.means(0, 3600, 2) == pytest.approx([0.25, 1])
    readings = Series(0, 3600, np.array([0.0, 8.0]))
    assert readings.interpolated_means(0, 900, 5) == pytest.approx([1, 3, 5, 7, 8])
