import runpy

import pandas as pd
import pytest

from support import ROOT

kpis = runpy.run_path(str(ROOT / "benchmarks" / "boptest_kpis.py"))["kpis"]


def test_boptests_kpis_of_a_friday_and_a_saturday_worked_by_hand():
    times = pd.date_range("2019-01-18T00:00+01:00", periods=192, freq="15min").tz_convert("UTC")
    columns = {"zone_temp_c": [20.0] * 96 + [26.0] * 96, "electricity_kwh": 0.5, "hours": 0.25}
    prices = pd.Series([0.2, 0.4], times[[0, 144]])
    # Friday is 1 K too cold, except from 7:15 to 20:00. Saturday is 2 K too warm all day.
    assert kpis(pd.DataFrame(columns, times), prices) == pytest.approx(
        {"ener_tot": 0.5, "cost_tot": (72 * 0.2 + 24 * 0.4) / 192, "tdis_tot": 11.25 + 48}
    )
