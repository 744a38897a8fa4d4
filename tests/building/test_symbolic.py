from itertools import product

import numpy as np

from building.symbolic import maximum, minimum


def test_single_numbers_are_compared_as_numpy_does_it():
    for a, b in product([-np.inf, -1, 0.0, np.float64(2.5), np.inf, np.nan], repeat=2):
        np.testing.assert_equal(maximum(a, b), np.maximum(a, b))
        np.testing.assert_equal(minimum(a, b), np.minimum(a, b))
