"""The last week and the trial, as the service reports them."""

import re

import numpy as np
import pytest

from heatshift.control.trial import has_control
from heatshift.service.ui.page import status_html

from support import winter, write_files


def test_the_weeks_days_add_up_to_the_meters_and_the_unit_delivers_what_is_ordered(make):
    rig = make({}).start()
    rig.run(50)
    status = rig.status
    week, total = status["week"], status["costs"]["total"]
    assert week["days"]["dates"] == ["2023-01-02", "2023-01-03", "2023-01-04"]
    for name in ("cost", "electricity_kwh", "heat_kwh"):
        assert sum(week["days"][name]) == pytest.approx(total[name], abs=0.02)
    assert 2.5 < week["days"]["cop"][1] < 4.5
    ordered_kw, delivered_kw = (
        np.array(week[n], dtype=float) for n in ("ordered_kw", "delivered_kw")
    )
    assert np.nansum(ordered_kw) == pytest.approx(np.nansum(delivered_kw), rel=0.1)
    assert status["trial"] is None
    assert "Tue 3 Jan" in status_html(status)


def test_on_the_units_days_of_a_trial_nothing_is_sent_and_no_alarm_is_raised(make):
    rig = make({"trial.block_days": 1}).start()
    modes = {}
    for _ in range(2 * 24 * 4):
        rig.step(1800)
        modes[has_control(rig.scenario, rig.clock.time())] = (
            rig.status["mode"],
            rig.status["reason"],
        )
    assert all(has_control(rig.scenario, at_s) for at_s, _, _ in rig.unit.applied)
    assert (modes[True][0], modes[False][0], rig.alarms) == ("controlling", "paused", {})
    assert "the trial has drawn this day" in modes[False][1]
    rig.start().run()
    trial = rig.status["trial"]
    assert trial["heatshift"]["days"] + trial["unit"]["days"] == 3
    assert (trial["saving_pct"], trial["low_pct"], trial["high_pct"]) == (None, None, None)
    assert "too few days" in status_html(rig.status)


def test_a_boost_works_on_the_units_day_and_takes_that_day_out_of_the_trial(make):
    rig = make({"trial.block_days": 1}).start()
    rig.run(23, every_s=3600)
    while has_control(rig.scenario, rig.clock.time()):
        rig.run(24, every_s=3600)
    before = rig.status["trial"]["unit"]["days"]
    rig.override("boost", 5)
    rig.step()
    assert rig.status["mode"] == "controlling"
    rig.run(24, every_s=3600)
    assert rig.status["trial"]["unit"]["days"] == before


@pytest.mark.parametrize(("observe", "low_pct", "high_pct"), [(True, -4, 4), (False, 8, 25)])
def test_outside_a_trial_the_page_has_an_estimate_which_is_nothing_while_it_only_observes(
    make, observe, low_pct, high_pct
):
    curve = {"cold_tank_temp_c": 38, "mild_tank_temp_c": 27, "zone_temp_c": 21}
    rig = make({"unit": curve}, observe=observe).start()
    rig.run(1)
    assert rig.status["estimate"] is None
    rig.run(4 * 24, every_s=1800)
    assert "An estimate, not a measurement: the last 3 days" in status_html(rig.status)
    assert low_pct < rig.status["estimate"]["saving_pct"] < high_pct
    estimate, page = rig.status["estimate"], status_html(rig.status)
    saved = estimate["left_alone_cost"] - estimate["cost"]
    assert estimate["low"] < saved < estimate["high"]
    assert f"{rig.status['costs']['week']['cost']:.2f} € so far" in page
    assert (f"An estimate for 3 days: {saved:.2f} € saved; the saving is likely" in page) != observe


@pytest.mark.long
def test_while_it_observes_it_predicts_the_saving_on_its_own_records(make, tmp_path):
    curve = {"cold_tank_temp_c": 38, "mild_tank_temp_c": 27, "zone_temp_c": 21}
    files = write_files(winter(9), tmp_path / "longer")
    rig = make({"unit": curve, "learning.refit_days": 0}, observe=True, files=files).start()
    rig.run(4 * 24, every_s=3600)
    assert rig.status["prediction"] is None
    rig.run(2 * 24 + 2, every_s=3600)
    text = rig.status["prediction"]
    cost, saved = map(int, re.findall(r"(\d+) €", text)[:2])
    assert "less than with the heat pump's own settings" in text
    metered = rig.status["costs"]["total"]["cost"] / 6 * int(re.search(r"last (\d) days", text)[1])
    assert cost + saved == pytest.approx(metered, rel=0.15)
