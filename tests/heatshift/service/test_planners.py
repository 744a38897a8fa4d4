"""What other planners get and give: the planned electricity, a live limit and a grid meter."""

from contextlib import closing
from datetime import UTC, datetime
from types import SimpleNamespace

import numpy as np
import pytest

from building import Measurement
from heatshift.service.store.database import Store
from heatshift.service.store.history import History
from heatshift.service.store.metering import Metering
from heatshift.service.ui.load_forecast import load_forecast

PLAN = SimpleNamespace(
    times_s=[0, 900, 3600, 7200],
    electricity_kw=[2.0, 0.0, 1.0],
    price_per_kwh=[0.1, 0.3, 0.2],
    step_at=lambda _: 0,
)


def test_each_planner_gets_the_same_energy_in_its_own_form():
    load = load_forecast(PLAN, 60, is_followed=True)
    assert list(load["load_forecast"].values()) == [0, 0.5, 0.5, 1.5]
    assert load["forecast"][2] == {"time": "1970-01-01T01:00:00+00:00", "value": 1.0}
    assert load["load_power_forecast"] == [1000, 0, *[1000] * 48]


def test_a_plan_that_is_not_followed_is_published_as_its_mean():
    steps = load_forecast(PLAN, 60, is_followed=False)["steps"]
    assert [step["electricity_kw"] for step in steps] == [0.75] * 3


@pytest.mark.parametrize("accepts", ["power", "temperature"])
@pytest.mark.parametrize("limit_kw", [0.0, 0.9])
def test_a_live_limit_is_kept_from_the_next_exchange_and_replans(make, accepts, limit_kw):
    rig = make({"unit.accepts": [accepts]}).start()
    rig.override("boost", 12)
    rig.run(1, every_s=60)

    def powers_kw(steps):
        meter_kwh = [rig.status["measurement"]["electricity_meter_kwh"]]
        for _ in range(steps):
            rig.run(1 / 12, every_s=60)
            meter_kwh.append(rig.status["measurement"]["electricity_meter_kwh"])
        return 12 * np.diff(meter_kwh)

    assert powers_kw(2).max() > 1.1
    rig.step(60)
    rig.override("power_limit", 2, kw=limit_kw)
    rig.step(60)
    assert "a limit on power" in str(rig.column("SELECT cause FROM plans"))
    assert powers_kw(20).max() <= limit_kw + 0.121  # one count of the meter
    assert rig.alarms == {}


def test_a_grid_meter_gives_the_household_s_load_and_the_surplus(tmp_path):
    with closing(Store(tmp_path)) as store:
        metering, found = Metering(store, History(store)), []
        for quarter, (taken, given, unit) in enumerate([(50, 9, 20), (51, 9, 20.25), (51, 11, 21)]):
            meters = {"import_meter_kwh": taken, "export_meter_kwh": given}
            time = datetime.fromtimestamp(900 * quarter, UTC)
            read = metering.with_grid_meter(
                Measurement(time=time, electricity_meter_kwh=unit, **meters)
            )
            found.append((read.household_meter_kwh, read.pv_meter_kwh))
    assert found == [(0, 0), (0.75, 0), (0.75, 2.75)]
