"""A site south of the equator, or far from Germany, gets its own sun and seasons."""

import numpy as np
import pandas as pd
import pytest

from heatshift import load_scenario, simulate
from heatshift.inputs.loading import load_inputs
from heatshift.scenario.notices import scenario_warnings
from heatshift.scenario.writing import scenario_toml
from heatshift.studies.population.homes import draw_home
from plant_sim.disturbances import Disturbances

from support import DATA, START_S, plant_spec, real_file

HOBART = {"latitude_deg": -42.9, "longitude_deg": 147.3, "timezone": "Australia/Hobart"}
SANTIAGO = {"latitude_deg": -33.4, "longitude_deg": -70.7, "timezone": "America/Santiago"}
DENVER = {"latitude_deg": 39.7, "longitude_deg": -105.0, "timezone": "America/Denver"}
SITES = pytest.mark.parametrize(
    ("site", "winter", "summer"), [(HOBART, 7, 1), (SANTIAGO, 7, 1), (DENVER, 1, 7)]
)


def local(series, site):
    times = pd.to_datetime(series.times_s, unit="s", utc=True)
    return pd.Series(series.values, times.tz_convert(site["timezone"]))


def pv_kwh(scenario, **keys):
    inputs = load_inputs(load_scenario(scenario, {f"pv.{key}": v for key, v in keys.items()}))
    return inputs.meters.kw["pv"].means(inputs.span.start_s, 3600, inputs.span.steps).sum()


@SITES
def test_the_built_in_year_has_the_sites_seasons_and_time_of_day(site, winter, summer):
    truth = load_inputs(load_scenario(None, {"site": site})).truth
    temp_c, sun = local(truth.temp_c, site), local(truth.ghi_w_m2, site)
    by_month = temp_c.groupby(temp_c.index.month).mean()
    assert by_month[winter] < 5 < 17 < by_month[summer]
    assert 11 <= sun.groupby(sun.index.hour).mean().idxmax() <= 14
    prices = local(truth.price_per_kwh, site)
    assert 18 <= prices.groupby(prices.index.hour).mean().idxmax() <= 20
    assert prices.groupby(prices.index.day_of_week).mean().idxmin() == 6


@SITES
@pytest.mark.parametrize("swing_k", [None, 4.0])
def test_the_brine_is_coldest_in_the_sites_winter(site, winter, summer, swing_k):
    pump = {"source": "ground"} | ({"brine_swing_k": swing_k} if swing_k else {})
    for model in ("detailed", "matched"):
        home = load_scenario(None, {"site": site, "heat_pump": pump, "plant.model": model}).home
        times_s = [pd.Timestamp(2023, month + 1, 15).timestamp() for month in (winter, summer)]
        assert home.heat_pump.brine_temp_c(np.array(times_s)) == pytest.approx([2, 10], abs=0.01)


def test_a_negative_swing_of_the_brine_still_means_the_south():
    settings = {"site": HOBART, "heat_pump.source": "ground"}
    stated = load_scenario(None, settings | {"heat_pump.brine_swing_k": -4})
    assert stated.home == load_scenario(None, settings).home


@pytest.mark.parametrize(("site", "sunny_deg"), [(HOBART, 0), (DENVER, 180)])
def test_pv_faces_the_equator_unless_stated_also_in_a_file_with_every_key(
    tmp_path, site, sunny_deg
):
    (file := tmp_path / "home.toml").write_text(scenario_toml(load_scenario()), "utf-8")
    scenario = load_scenario(file, {"site": site, "pv.kwp": 5, "run.days": 10})
    sunny_kwh, shady_kwh = (pv_kwh(scenario, azimuth_deg=d) for d in (sunny_deg, 180 - sunny_deg))
    assert pv_kwh(scenario) == sunny_kwh > shady_kwh
    for degrees, is_named in (
        (None, False),
        (sunny_deg, False),
        (90, False),
        (180 - sunny_deg, True),
    ):
        warnings = scenario_warnings(load_scenario(scenario, {"pv.azimuth_deg": degrees}))
        assert ("faces away" in " ".join(warnings)) == is_named


def test_drawn_homes_have_their_pv_on_the_sunny_side():
    base = load_scenario(None, {"site": HOBART})
    for number in (1, 2, 3):
        pv = draw_home(number, base=base, devices=["battery"]).scenario.pv
        assert np.cos(np.radians(pv.azimuth_deg)) >= 0.5


def test_the_occupants_sleep_at_night_by_the_sites_clock():
    spec = plant_spec(days=30, outdoor_c=0, timezone=HOBART["timezone"])
    gains_kw = Disturbances(spec, spec.home.house).between(0, 29 * 288)["gains_kw"]
    hours = pd.to_datetime(START_S + 300 * np.arange(len(gains_kw)), unit="s", utc=True)
    by_hour = pd.Series(gains_kw).groupby(hours.tz_convert(spec.timezone).hour).mean()
    assert by_hour[18:22].min() > 1.5 * by_hour[2:7].max()


@pytest.mark.usefixtures("plant_in_process")
def test_adelaide_needs_heating_in_july():
    adelaide = real_file(DATA.parent / "cases" / "adelaide.toml")
    score = simulate(adelaide, start="2023-07-03", days=2, baseline=False).result.score
    assert score.heat_kwh > 50
    assert score.too_cold_kh < 0.2
