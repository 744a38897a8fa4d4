"""Measurements of a house on a regular time grid."""

from dataclasses import dataclass, fields, replace
from typing import Any, Self

import numpy as np

from building.symbolic import Array
from building.time_windows import Flags

_INSTANTANEOUS = ("zone_temp_c", "tank_temp_c")
_FIRST_DATE_S = 1e8
"""Earlier times [s since 1970] are elapsed times, and not dates."""


@dataclass(frozen=True, kw_only=True)
class Dataset:
    """Measured series with one row for each time step. A missing value is NaN.

    Zone and tank temperatures are read at the start of a step. All else is the mean over it.
    Slicing a dataset selects rows.

    Attributes
    ----------
    start_s
        The start of the first step, in UTC seconds since 1970.
    step_s
        The length of a step [s].
    zone_temp_c, outdoor_temp_c
        Zone and outdoor temperature [°C].
    heat_kw
        Heat into the buffer tank or the rooms, without hot water; negative for cooling [kW].
    ghi_w_m2
        Global horizontal irradiance [W/m²], if measured.
    tank_temp_c
        Temperature of the buffer tank [°C], if measured.
    electricity_kw
        Electric power for `heat_kw` [kW], if measured. It is NaN in steps that also made hot water.
    curve_offset_k, set_zone_temp_c
        What a controller set, if any did. The second is NaN while the unit has its own.
    overruled
        Positive in steps in which a controller replaced the unit's curve, as by a power.
    cooled
        The share of each step in which a controller had it cool.
    unlogged
        The share of each step in which a source without a meter heated the zone.
    disturbed
        Positive in steps whose heat balance is unknown, so that nothing is predicted across them.
    heat_is_sampled
        Whether the heat is an instantaneous power, which may represent the step before its
        timestamp or the one after.
    heat_is_derived
        Whether the heat is worked out from the electricity, by the data sheet's COP.
    """

    start_s: int
    step_s: int
    zone_temp_c: Array
    outdoor_temp_c: Array
    heat_kw: Array
    ghi_w_m2: Array | None = None
    tank_temp_c: Array | None = None
    electricity_kw: Array | None = None
    curve_offset_k: Array | None = None
    set_zone_temp_c: Array | None = None
    overruled: Array | None = None
    cooled: Array | None = None
    unlogged: Array | None = None
    disturbed: Array | None = None
    heat_is_sampled: bool = False
    heat_is_derived: bool = False

    def __len__(self) -> int:
        return len(self.zone_temp_c)

    def __getitem__(self, rows: slice) -> Self:
        start_s = self.start_s + self.step_s * rows.indices(len(self))[0]
        return replace(self, start_s=start_s, **{n: v[rows] for n, v in self._series().items()})

    @property
    def step_h(self) -> float:
        """The length of a step [h]."""
        return self.step_s / 3600

    @property
    def days(self) -> float:
        """The length of the dataset [days]."""
        return len(self) * self.step_h / 24

    @property
    def times_s(self) -> Array:
        """The start of each step, in UTC seconds since 1970."""
        return self.start_s + self.step_s * np.arange(float(len(self)))

    @property
    def has_dates(self) -> bool:
        """Whether its times are dates, and not elapsed times."""
        return self.start_s >= _FIRST_DATE_S

    @property
    def is_complete(self) -> Flags:
        """Which steps have the room, the outdoor temperature and the heat."""
        return np.isfinite(self.zone_temp_c + self.outdoor_temp_c + self.heat_kw)

    def mean_over_step(self, at_starts: Array) -> Array:
        """Return each step's mean of a temperature that is read at the steps' starts."""
        return np.asarray((at_starts + np.append(at_starts[1:], at_starts[-1:])) / 2)

    def rows_in(self, hours: float) -> int:
        """Return the number of rows that span a duration, and at least one."""
        return max(round(hours / self.step_h), 1)

    def coarsened(self, factor: int) -> Self:
        """Resample to steps that are `factor` times as long. An incomplete last step is dropped."""
        count = len(self) // factor * factor
        series = {
            name: v[:count:factor]
            if name in _INSTANTANEOUS
            else v[:count].reshape(-1, factor).mean(1)
            for name, v in self._series().items()
        }
        return replace(self, step_s=self.step_s * factor, **series)

    def without(self, is_excluded: Flags) -> Self:
        """Return the dataset with all that was measured indoors missing in the given steps."""
        indoors = (*_INSTANTANEOUS, "heat_kw", "electricity_kw")
        series: dict[str, Any] = {
            name: np.where(is_excluded, np.nan, values)
            for name, values in self._series().items()
            if name in indoors
        }
        return replace(self, **series)

    def _series(self) -> dict[str, Any]:
        values = {field.name: getattr(self, field.name) for field in fields(self)}
        return {name: value for name, value in values.items() if isinstance(value, np.ndarray)}
