import numpy as np
import pandas as pd
import pvlib
import pytest

from building.house import SEASON_FACTORS
from building.site import Place

from support import real_file


@pytest.mark.parametrize(("latitude", "longitude"), [(50.03, 8.52), (-34.9, 138.6), (61, -150)])
def test_the_sun_on_the_walls_is_pvlibs(latitude, longitude):
    middles = pd.date_range("2023-01-01T00:30Z", periods=8760, freq="h")
    sun = pvlib.solarposition.get_solarposition(middles, latitude, longitude)
    height = np.cos(np.radians(sun["zenith"]))
    ghi = 1000 * height.clip(0) * np.random.default_rng(0).uniform(0.1, 1, 8760)
    split, place = (
        pvlib.irradiance.erbs(ghi, sun["zenith"], middles.day_of_year.to_numpy()),
        Place(latitude_deg=latitude, longitude_deg=longitude),
    )
    times_s = middles.as_unit("s").astype("int64") - 1800
    assert place.sun_height(times_s) == pytest.approx(height.to_numpy(), abs=0.02)
    ours = place.irradiances_w_m2(times_s, ghi)
    for column, azimuth in enumerate((90, 180 * (latitude > 0), 270), start=1):
        theirs = pvlib.irradiance.get_total_irradiance(
            90, azimuth, sun["zenith"], sun["azimuth"], split["dni"], ghi, split["dhi"], albedo=0.2
        )["poa_global"]
        assert np.abs(ours[:, column] - theirs).sum() < 0.06 * theirs.sum()


def test_the_daily_pattern_follows_the_local_clock_in_winter_and_summer():
    times = pd.to_datetime(["2023-01-10 05:00", "2023-07-10 05:59"]).tz_localize("Europe/Berlin")
    angle = 2 * np.pi * 5.5 / 24
    waves = [wave(k * angle) for k in (1, 2, 3) for wave in (np.sin, np.cos)]
    assert Place().harmonics(times.as_unit("s").astype("int64")) == pytest.approx(
        np.array([waves] * 2)
    )


def test_the_seasons_factors_are_those_of_frankfurt_from_october_to_april():
    weather = pd.read_csv(real_file("weather_frankfurt_2015.csv"), index_col=0, parse_dates=True)
    ghi = weather["ghi_w_m2"][~weather.index.month.isin(range(5, 10))]
    sums = Place().irradiances_w_m2(ghi.index.as_unit("s").astype("int64"), ghi).sum(axis=0)
    assert sums / sums[0] == pytest.approx(SEASON_FACTORS, rel=0.1)
