"""A randomised trial, which measures the saving against the unit's own control from the meters.

`has_control` is the schedule, for a simulation and the service alike. `evaluate` is the analysis.
"""

import math
import random
from dataclasses import asdict, dataclass
from typing import Any

import numpy as np
import pandas as pd

from building.symbolic import Array
from building.time_windows import TimeGrid
from heatshift.scenario.model import Scenario

MIN_BLOCKS = 4
"""Each side needs this many blocks before an interval means anything."""
_MIN_KNOWN_SHARE = 0.9
_DAYS_PER_TERM = 4
_BASE_C = 16.0
"""Below this outdoor temperature a house needs heat [°C]. The fit makes up for another one."""


def has_control(scenario: Scenario, time_s: float) -> bool:
    """Return whether a time is heatshift's and not the unit's. Without a trial, all are.

    Blocks of local days come in pairs, and a coin decides which of the two is heatshift's. So both
    sides meet much the same weather, and a restart finds the same schedule.
    """
    if not scenario.trial.block_days:
        return True
    day = int(TimeGrid.of(scenario.site.zone, int(time_s), int(time_s) + 1).day[0])
    pair, place = divmod(day // scenario.trial.block_days, 2)
    return place == (random.Random(f"trial {scenario.seed} {pair}").random() < 0.5)


@dataclass(frozen=True)
class Side:
    """The days of one side that count.

    Attributes
    ----------
    days
        Their number.
    mean_zone_c, too_cold_kh_per_day
        The room's mean reading [°C], and its shortfall below the band [K·h]. None without a day.
    """

    days: int
    mean_zone_c: float | None
    too_cold_kh_per_day: float | None


@dataclass(frozen=True)
class TrialResult:
    """What a trial has shown so far.

    Attributes
    ----------
    saving_pct, low_pct, high_pct
        The saving in the heating's cost, and its 95 % interval [%]. None until the data suffice.
    days_to_go
        About how many more days are needed for a first interval, or else for one that leaves out
        zero if the saving stays as it is. It is 0 once it does, and None if that takes over a year.
    heatshift, unit
        The comfort on each side.
    """

    saving_pct: float | None
    low_pct: float | None
    high_pct: float | None
    days_to_go: int | None
    heatshift: Side
    unit: Side

    @property
    def sentence(self) -> str:
        """The result in words."""
        saving, low, high = self.saving_pct, self.low_pct, self.high_pct
        if saving is None or low is None or high is None:
            if self.days_to_go is None:
                return "The trial has no result, because the heating has cost next to nothing."
            return (
                f"The trial has too few days for a result. It needs about {self.days_to_go} more."
            )
        interval = f"95 % interval: {low:z.1f} to {high:z.1f} %".replace("-", "−")
        if low > 0:
            return f"The trial shows a saving of {saving:.1f} % ({interval})."
        if high < 0:
            return f"The trial shows that heatshift costs {-saving:.1f} % more ({interval} saved)."
        wait = "over a year" if self.days_to_go is None else f"about {self.days_to_go} more days"
        return f"The trial cannot yet tell a saving from a loss ({interval}). That may take {wait}."

    def to_json(self) -> dict[str, Any]:
        """The result under its keys in status.json and summary.json."""
        return asdict(self) | {"text": self.sentence}


def evaluate(scenario: Scenario, steps: pd.DataFrame) -> TrialResult:
    """Estimate the saving by a regression of each day's cost on its side, weather and price.

        cost = τ side + p (β₀ + β₁ x + β₂ ΔT_z + β₃ GHI + β₄ x² + β₅ Δx)

    p is the day's mean price and x its degrees of heating. ΔT_z and Δx are the changes of the room
    and of x, which stand for stored heat. The later terms join as the days allow. The interval is
    the jackknife's over the blocks, since the days of a block are not independent.

    Parameters
    ----------
    scenario
        Gives the blocks and the time zone.
    steps
        Evenly spaced rows, indexed by their start in UTC. `side` is 1 for heatshift, 0 for the
        unit, and NaN where neither counts. The other columns are `cost` for the heating alone,
        `price_per_kwh`, `outdoor_temp_c`, `ghi_w_m2`, the reading `zone_temp_c`, and `zone_min_c`.
    """
    days, block_days = _counted_days(scenario, steps), scenario.trial.block_days
    ours, theirs = days[days["side"] == 1], days[days["side"] == 0]
    sides = _side(ours), _side(theirs)
    if (lacking := MIN_BLOCKS - min(ours["block"].nunique(), theirs["block"].nunique())) > 0:
        return TrialResult(None, None, None, 2 * lacking * block_days, *sides)
    from scipy.special import stdtrit  # slow to import

    x = days["heating_k"]
    terms = [x**0, x, days["zone_rise_k"], days["ghi_w_m2"], x**2, days["heating_rise_k"]]
    terms = terms[: max(len(days) // _DAYS_PER_TERM, 2)]
    matrix = np.column_stack([days["side"], *(days["price_per_kwh"] * term for term in terms)])
    cost, block = days["cost"].to_numpy(), days["block"].to_numpy()
    others = np.array([_saving_pct(matrix[block != b], cost[block != b]) for b in np.unique(block)])
    saving, count = _saving_pct(matrix, cost), len(others)
    half = float(stdtrit(count - 2, 0.975) * math.sqrt(count - 1) * others.std())
    if not math.isfinite(saving + half):
        return TrialResult(None, None, None, None, *sides)
    to_go = count * block_days * (half**2 / max(saving**2, 1e-9) - 1)
    days_to_go = None if to_go > 365 else 2 * block_days * max(math.ceil(to_go / block_days / 2), 0)
    low, high = round(saving - half, 2), round(saving + half, 2)
    return TrialResult(round(saving, 2), low, high, days_to_go, *sides)


def _saving_pct(matrix: Array, cost: Array) -> float:
    """The effect of the first column, over what all the days would have cost without it."""
    effect = float(np.linalg.lstsq(matrix, cost)[0][0])
    alone = float(cost.mean() - effect * matrix[:, 0].mean())
    return -100 * effect / alone if alone > 0 else math.nan


def _counted_days(scenario: Scenario, steps: pd.DataFrame) -> pd.DataFrame:
    """The whole days on one side. The first after a change is left out, if blocks are longer."""
    local = pd.DatetimeIndex(steps.index).tz_convert(scenario.site.zone).tz_localize(None)
    day = local.to_numpy().astype("datetime64[D]").astype(int)
    step_h = (steps.index[1] - steps.index[0]).total_seconds() / 3600 if len(steps) > 1 else 0
    zone_c = steps["zone_temp_c"].interpolate(limit_area="inside")
    by_day = steps.assign(
        heating_k=(_BASE_C - steps["outdoor_temp_c"]).clip(lower=0),
        zone_rise_k=zone_c.diff().shift(-1),
        cold_k=(steps["zone_min_c"] - steps["zone_temp_c"]).clip(lower=0),
        is_known=steps[["side", "price_per_kwh", "outdoor_temp_c"]].notna().all(axis=1),
        is_metered=steps["cost"].notna(),
    ).groupby(day)
    days, sums = by_day.mean(), by_day.sum()
    days["cost"], days["zone_rise_k"] = sums["cost"], sums["zone_rise_k"]
    days["heating_rise_k"] = days["heating_k"].diff().fillna(0)
    days["block"] = days.index // scenario.trial.block_days
    is_whole = (by_day.size() * step_h >= 23) & (days["is_metered"] == 1)
    is_whole &= (days["is_known"] >= _MIN_KNOWN_SHARE) & days["side"].isin([0, 1])
    has_settled = (days["side"].diff() == 0) | (scenario.trial.block_days == 1)
    return days[is_whole & has_settled & days["zone_temp_c"].notna()].fillna(0)


def _side(days: pd.DataFrame) -> Side:
    if days.empty:
        return Side(0, None, None)
    mean_c, cold_k = float(days["zone_temp_c"].mean()), float(days["cold_k"].mean())
    return Side(len(days), round(mean_c, 2), round(24 * cold_k, 2))
