"""The simulated weather service, and its correction by the sensor."""

import numpy as np
import pytest

from forecast.weather_service import ServiceTemperature, SimulatedService

from support import START_S, record_of, winter


def test_the_simulated_service_errs_as_stated_and_the_sensor_corrects_it():
    truth = record_of(winter(500))
    service, hindsight = SimulatedService(truth, "medium", 0), truth.in_hindsight
    infos = [truth.known_at(START_S + 3600 * hour) for hour in range(0, 24 * 498, 7)]
    true_c = np.array([hindsight.temp_c[info.hour :][:25] for info in infos])
    raw = np.array([service.temp_c(info, 25) for info in infos]) - true_c
    decay = 0.93 ** np.arange(25)
    spread = np.sqrt(1.2**2 * decay**2 + 0.6**2 * (1 - decay**2) / (1 - 0.93**2))
    assert raw.std(axis=0) == pytest.approx(spread, rel=0.08)
    assert raw[:, 0].mean() == pytest.approx(0.15, abs=0.08)
    corrected = (
        np.array([ServiceTemperature(service).predict(k, 24) for k in infos]) - true_c[:, 1:]
    )
    assert corrected[:, 0].std() == pytest.approx(0.6, rel=0.08)
    ghi = service.ghi_w_m2(infos[0], 24)
    assert ghi.min() == ghi[0] == 0
    assert (ghi != hindsight.ghi_w_m2[:24]).sum() > 3
