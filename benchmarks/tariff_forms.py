"""Each form of tariff, and a run with that part of it known to the plan and hidden from it."""

from unittest.mock import patch

import numpy as np
import pandas as pd

from heatshift import Score, load_scenario, simulate
from heatshift.control.step import HorizonDataBuilder

FIXED = {"kind": "fixed", "price_per_kwh": 0.3}
BY_TIME = FIXED | {"kind": "time-of-use"}
PEAK = {"start": "07:00", "end": "20:00", "days": "mon-fri"}
DEAR = PEAK | {"price_per_kwh": 0.6}
DEAR_DAYS = BY_TIME | {"periods": [DEAR]}
NIGHT = {"start": "22:00", "end": "06:00", "price_per_kwh": 0.1}
RED = [
    {"start": "06:00", "end": "22:00", "day_kind": "rouge", "price_per_kwh": 0.7},
    NIGHT | {"day_kind": "rouge", "price_per_kwh": 0.2},
]
TEMPO = BY_TIME | {"periods": [NIGHT, *RED], "coldest_days": [{"day_kind": "rouge", "count": 40}]}
STEPS = [{"up_to_kw": kw, "per_month": n} for kw, n in ((2, 11), (5, 18), (10, 29))]
HOURLY, PV = {"peak_minutes": 60}, {"pv.kwp": 10}
AFTERNOON = {"start": "12:00", "end": "17:00", "price_per_kwh": 0.5}
HOURS = pd.date_range("2023-01-01", "2024-01-02", freq="h", tz="Europe/Berlin")
EXPORT = pd.Series(np.where(HOURS.hour > 11, 500.0, 80.0), HOURS)
FORMS = {
    "dates": (BY_TIME | {"periods": [DEAR | {"first_date": "2023-01-09"}]}, FIXED, {}),
    "holidays": (DEAR_DAYS | {"holidays_as_sunday": True}, DEAR_DAYS, {}),
    "changes": (FIXED | {"changes": [DEAR_DAYS | {"first_date": "2023-01-09"}]}, FIXED, {}),
    "kinds of day": (TEMPO, BY_TIME | {"periods": [NIGHT]}, {}),
    "highest hours": (HOURLY | {"peak_per_kw_month": 6, "peak_count": 3}, {}, {}),
    "peak window": (HOURLY | {"peak_per_kw_month": 6, "peak_windows": [PEAK]}, {}, {}),
    "peak steps": (HOURLY | {"peak_count": 3, "peak_steps": STEPS}, {}, {}),
    "export by time": (FIXED | {"feed_in_periods": [AFTERNOON]}, FIXED, PV),
    "export by file": (FIXED, FIXED, PV | {"data.feed_in": EXPORT}),
    "subsidy": (
        {"subsidy_pct": 90, "subsidy_above_per_kwh": 0.06, "fee_per_kwh": 0.03},
        {"fee_per_kwh": 0.03},
        {},
    ),
}
"""The tariff, the tariff that the plan is told in its place, and further settings."""


def known_and_hidden(form: str, data: dict, run: dict) -> tuple[Score, Score]:
    """The scores of `economic` on the Standard House. Both are billed by the whole tariff."""
    tariff, hidden, more = FORMS[form]
    scenario = load_scenario(
        load_scenario(None, {"data": data, "run": run, "tariff": tariff}), more
    )
    knowing = simulate(scenario, baseline=False).result.score
    blind = HorizonDataBuilder(load_scenario(scenario, {"tariff": hidden}))
    with patch("heatshift.simulation.session.HorizonDataBuilder", return_value=blind):
        return knowing, simulate(scenario, baseline=False).result.score
