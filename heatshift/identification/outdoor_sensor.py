"""Notice an outdoor sensor that does not read the air. A fit to it looks as good as any other."""

import numpy as np

from building.identification.dataset import Dataset

FAULT_STD = 0.1
"""The relative error that such a sensor may cause in the fitted values."""
_MIN_HOURS = 24
_MAX_SUN_K = 15.0
"""The air follows the sun by less than this within an hour [K per kW/m²]."""


def outdoor_fault(dataset: Dataset) -> str | None:
    """Return what is wrong with the outdoor sensor, in words, or None."""
    is_known = np.isfinite(np.diff(dataset.outdoor_temp_c) + dataset.heat_kw[1:])
    is_still, rests = np.abs(np.diff(dataset.outdoor_temp_c)) < 1e-9, dataset.heat_kw[1:] < 0.05
    resting, running = is_still[is_known & rests], is_still[is_known & ~rests]
    is_long = min(len(resting), len(running)) * dataset.step_h >= _MIN_HOURS
    if is_long and resting.mean() > 0.7 and (~resting).mean() < (~running).mean() / 3:
        return "stands still while the heat pump rests"
    hourly = dataset.coarsened(dataset.rows_in(1))
    if hourly.ghi_w_m2 is None or len(hourly) < 3 * _MIN_HOURS:
        return None
    # The sun warms the air by degrees, and a sensor at once.
    sun = hourly.ghi_w_m2 / 1000
    rows = np.column_stack([np.diff(hourly.outdoor_temp_c), np.diff(sun), sun[1:], sun[1:] ** 0])
    rows = rows[np.isfinite(rows).all(axis=1)]
    if len(rows) < 3 * _MIN_HOURS or rows[:, 2].max() < 0.1:
        return None
    sun_k = np.linalg.lstsq(rows[:, 1:], rows[:, 0])[0][0]
    return (
        f"seems to hang in the sun, which adds {sun_k / 2:.0f} K at 500 W/m²"
        if sun_k > _MAX_SUN_K
        else None
    )
