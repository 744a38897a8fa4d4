"""A PV system's power from its size and direction, by pvlib."""

import numpy as np
import pandas as pd

from forecast.series import Series
from heatshift.data.weather import Weather
from heatshift.scenario.sections import Pv, Site

STEP_S = 900
_LOSS_PER_K = -0.0037
_BACK_OF_MODULE = {"a": -2.98, "b": -0.0471, "deltaT": 1}  # Sandia's close roof mount
_WIND_M_S = 2.0


def pv_kw(pv: Pv, site: Site, weather: Weather, start_s: int, end_s: int) -> Series:
    """Quarter hours between two full hours: Erbs, Hay and Davies, and PVWatts."""
    from pvlib import irradiance, pvsystem, solarposition, temperature  # slow to import

    grid = start_s, STEP_S, (end_s - start_s) // STEP_S
    times = pd.to_datetime(np.arange(start_s, end_s, STEP_S) + STEP_S // 2, unit="s", utc=True)
    sun = solarposition.get_solarposition(times, site.latitude_deg, site.longitude_deg)
    zenith, ghi = sun["apparent_zenith"].to_numpy(), weather.ghi_w_m2.means(*grid)
    if (parts := weather.ghi_w_m2.step_s // STEP_S) > 1:
        # An interval's mean is shared among its quarters as a clear sky would share it.
        height = (np.maximum(np.cos(np.radians(zenith)), 0) + 0.01).reshape(-1, parts)
        ghi = ghi * (height / height.mean(axis=1, keepdims=True)).ravel()
    day = times.day_of_year.to_numpy()
    split = irradiance.erbs(ghi, zenith, day)
    in_plane = irradiance.get_total_irradiance(
        pv.tilt_deg,
        pv.azimuth_deg,
        zenith,
        sun["azimuth"].to_numpy(),
        split["dni"],
        ghi,
        split["dhi"],
        dni_extra=irradiance.get_extra_radiation(day),
        model="haydavies",
    )["poa_global"]
    air_c = weather.temp_c.interpolated_means(*grid)
    cell_c = temperature.sapm_cell(in_plane, air_c, _WIND_M_S, **_BACK_OF_MODULE)
    dc_kw = pvsystem.pvwatts_dc(in_plane, cell_c, pv.kwp, _LOSS_PER_K)
    return Series(start_s, STEP_S, np.clip(dc_kw * (1 - pv.losses_pct / 100), 0, pv.kwp))
