"""Irradiance through the clear-sky index: the share of a cloudless sky's that arrives."""

import numpy as np

from forecast.record import Known
from forecast.series import Array

USUAL_INDEX = 0.5
MAX_INDEX = 1.2
_USUAL_DAYS = 21
_RECENT_WEIGHTS = np.exp(np.arange(-24, 0) / 3.0)
_FADING_H = 10.0


class ClearSkyIndex:
    """The index of the last sunlit hours, fading into that of the last three weeks."""

    name = "clear-sky index"

    def predict(self, known: Known, leads: int) -> Array:
        now, clear = len(known.ghi_w_m2), known.almanac.clear_ghi_w_m2
        first = max(now - 24 * _USUAL_DAYS, 0)
        seen, possible = known.ghi_w_m2[first:], clear[first:now]
        usual = (seen.sum() + 1000 * USUAL_INDEX) / (possible.sum() + 1000)
        weights = _RECENT_WEIGHTS[24 - len(seen[-24:]) :]
        recent = (weights @ seen[-24:] + 20 * usual) / (weights @ possible[-24:] + 20)
        index = usual + (recent - usual) * np.exp(np.arange(leads) / -_FADING_H)
        return np.asarray(np.minimum(index, MAX_INDEX) * clear[now : now + leads])
