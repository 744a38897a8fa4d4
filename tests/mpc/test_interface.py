"""Which temperature readings a controller accepts."""

import numpy as np
import pytest

from mpc.interface import plausible_reading


@pytest.mark.parametrize("temp_c", [None, np.nan, np.inf, -60.0, 110.0])
def test_a_missing_or_implausible_reading_is_dropped(temp_c):
    assert plausible_reading(temp_c) is None


@pytest.mark.parametrize("temp_c", [-59.0, 0.0, 109.0])
def test_a_plausible_reading_is_kept_even_if_it_is_zero(temp_c):
    assert plausible_reading(temp_c) == temp_c
