"""Measurements on a regular grid. Whatever was not measured is NaN."""

from dataclasses import dataclass, fields, replace
from typing import Any, Self

import numpy as np

from building.symbolic import Array

_AT_INSTANTS = ("zone_temp_c", "tank_temp_c")


@dataclass(frozen=True, kw_only=True)
class Dataset:
    """A row a step. Room and tank are read at its start; all else is the mean over it."""

    start_s: int
    step_s: int
    zone_temp_c: Array
    outdoor_temp_c: Array
    heat_kw: Array
    """Into the heating's tank or straight into the rooms, without hot water."""
    ghi_w_m2: Array | None = None
    tank_temp_c: Array | None = None
    electricity_kw: Array | None = None
    """For that heat alone, so NaN where it also made hot water."""
    heat_is_sampled: bool = False
    """Whether the heat is a power at each stamp, which may stand for the time before or after."""

    def __len__(self) -> int:
        return len(self.zone_temp_c)

    def __getitem__(self, rows: slice) -> Self:
        start_s = self.start_s + self.step_s * rows.indices(len(self))[0]
        return replace(self, start_s=start_s, **{n: v[rows] for n, v in self._series().items()})

    @property
    def step_h(self) -> float:
        return self.step_s / 3600

    @property
    def days(self) -> float:
        return len(self) * self.step_h / 24

    @property
    def times_s(self) -> Array:
        return self.start_s + self.step_s * np.arange(float(len(self)))

    def rows_in(self, hours: float) -> int:
        return max(round(hours / self.step_h), 1)

    def coarsened(self, factor: int) -> Self:
        count = len(self) // factor * factor
        series = {
            name: v[:count:factor]
            if name in _AT_INSTANTS
            else v[:count].reshape(-1, factor).mean(1)
            for name, v in self._series().items()
        }
        return replace(self, step_s=self.step_s * factor, **series)

    def _series(self) -> dict[str, Any]:
        values = {field.name: getattr(self, field.name) for field in fields(self)}
        return {name: value for name, value in values.items() if isinstance(value, np.ndarray)}
