"""Forecast combination."""

from dataclasses import dataclass

import numpy as np
import pytest

from forecast.models.base import TEMPERATURE
from forecast.models.ensemble import Ensemble

from support import START_S, record_of, winter


@dataclass
class Biased:
    """The truth, with a bias for each lead time."""

    truth: np.ndarray
    biases: np.ndarray
    name = "biased"

    def predict(self, info, leads):
        return self.truth[len(info.temp_c) :][:leads] + self.biases


def test_an_ensemble_favours_each_model_at_the_lead_times_where_it_was_better():
    truth = record_of(winter(20))
    true_c, early = truth.in_hindsight.temp_c, np.repeat([1.0, 3.0], 10)
    ensemble = Ensemble(TEMPERATURE, [Biased(true_c, early), Biased(true_c, -early[::-1])])
    for hour in range(0, 400, 6):
        errors = (
            ensemble.predict(truth.known_at(START_S + 3600 * hour), 20) - true_c[hour + 1 :][:20]
        )
    assert errors[[0, -1]] == pytest.approx([1, -1], abs=0.01)
