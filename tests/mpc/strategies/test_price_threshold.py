"""The strategy `price-threshold` on one simulated house."""

import numpy as np
import pytest

from heatshift import simulate

from support import winter, write_files


@pytest.mark.usefixtures("plant_in_process")
def test_the_tank_is_filled_in_cheap_hours_and_the_house_stays_warm(tmp_path):
    table = winter(4)
    is_cheap = table.index.hour.isin([2, 3])
    files = write_files(table.assign(price_eur_mwh=np.where(is_cheap, 50, 100)), tmp_path)
    tanks_c = []
    for threshold in (0.7, 0.4):
        settings = {"control.price_threshold": threshold, "forecast.foresight": "perfect"}
        run = simulate(
            strategy="price-threshold", settings=settings, baseline=False, **files
        ).result
        assert (run.score.fallback_steps, run.score.too_cold_kh < 1) == (0, True)
        tanks_c.append(run.trace["tank_temp_c"][table.index.hour == 4][1:].mean())
    assert tanks_c[0] > tanks_c[1] + 5
