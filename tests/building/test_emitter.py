import numpy as np
import pytest

from building.emitter import Radiators


@pytest.mark.parametrize("excess_k", [10, 20, 30, 40])
def test_radiators_follow_their_rated_curve(excess_k):
    emitter = Radiators(rated_kw=20).as_emitter()
    heat_kw = 20 * (excess_k / 50) ** 1.3
    # The flow is half a spread above the radiators' mean, and the model's node somewhat below.
    flow_k = excess_k + heat_kw / emitter.max_flow_kw_k / 2
    node_k = flow_k - heat_kw * emitter.water_resistance_k_kw
    given_kw = emitter.to_zone_kw_k * node_k + emitter.beyond_linear_kw(node_k)
    assert given_kw == pytest.approx(heat_kw, rel=0.06)
    assert emitter.resistance_k_kw * 20 * 0.4**1.3 == pytest.approx(20 + 20 * 0.4**1.3 / 4)


def test_the_excess_temperature_inverts_the_power_law():
    emitter, excess_k = Radiators(rated_kw=10).as_emitter(), np.array([0, 0.5, 1, 7, 20, 45])
    heat_kw = emitter.to_zone_kw_k * excess_k + emitter.beyond_linear_kw(excess_k)
    assert emitter.excess_k(heat_kw) == pytest.approx(excess_k)
