"""Irradiance through the clear-sky index: the share of a cloudless sky's that arrives."""

import numpy as np

from forecast.record import Known
from forecast.series import Array

USUAL_INDEX = 0.5
_USUAL_DAYS = 21
_RECENT_MEMORY_H = 3.0
_FADING_H = 10.0


def predict_ghi_w_m2(known: Known, hours: int) -> Array:
    """The index of the last sunlit hours, fading into that of the last three weeks."""
    now, clear = known.hour, known.almanac.clear_ghi_w_m2
    first = max(now - 24 * _USUAL_DAYS, 0)
    seen, possible = known.ghi_w_m2[first:], clear[first:now]
    usual = (seen.sum() + 1000 * USUAL_INDEX) / (possible.sum() + 1000)
    weights = np.exp(np.arange(-len(seen[-24:]), 0) / _RECENT_MEMORY_H)
    recent = (weights @ seen[-24:] + 20 * usual) / (weights @ possible[-24:] + 20)
    index = usual + (recent - usual) * np.exp(-np.arange(hours) / _FADING_H)
    return np.asarray(index * clear[now : now + hours])
