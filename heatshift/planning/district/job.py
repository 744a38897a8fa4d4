"""One scenario, solved and checked, as a job for the runner."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from building.algebra import Array
from forecast.series import HOUR_S
from heatshift.data.stamps import utc_text
from heatshift.errors import HeatshiftError
from heatshift.planning.district.accounts import costs_of, units_of
from heatshift.planning.district.audit import faults
from heatshift.planning.district.cases import Case
from heatshift.planning.district.solving import UNMET_MW, ShortfallError, Solving
from heatshift.planning.district.works import Works, works_of
from heatshift.studies.store import key_of

_STORE_COLUMNS = ("loading_mw", "unloading_mw", "level_mwh")
_HOURS_NAMED = 3


@dataclass(frozen=True)
class DispatchJob:
    case: Case

    @property
    def key(self) -> str:
        return key_of(self)

    def checked_works(self) -> Works:
        """With enough capacity. That is quick, so a pair asks it of both its scenarios first."""
        works = works_of(self.case)
        short_mw = -works.spare_mw - (works.store.unloading_mw if works.store else 0)
        if short_mw.max() > UNMET_MW:
            raise self._shortfall(works, short_mw)
        return works

    def __call__(self) -> dict[str, Any]:
        works = self.checked_works()
        try:
            solving = Solving(works, self.case.district.solver)
            schedule = solving.schedule()
        except ShortfallError as error:
            raise self._shortfall(works, error.unmet_mw) from None
        keys, costs = [one.key for one in works.producers], costs_of(works, schedule)
        cost, bound, units = sum(costs.values()), solving.bound(schedule), units_of(works, schedule)
        hourly = {
            "heat_mw": dict(zip(keys, schedule.heat_mw.round(7).tolist(), strict=True)),
            "is_on": dict(zip(keys, schedule.is_on.astype(int).tolist(), strict=True)),
            "store": dict(zip(_STORE_COLUMNS, schedule.store.round(7).tolist(), strict=True)),
        }
        if found := faults(self.case, cost=cost, **hourly):
            raise RuntimeError(f"the schedule failed its check ({found[0]}); please report this")
        demand_mwh = float(works.demand_mw.sum())
        return {
            "cost": cost,
            "bound": bound,
            "gap_pct": 100 * (cost - bound) / (abs(cost) or 1),
            "cost_per_mwh": cost / demand_mwh,
            "demand_mwh": demand_mwh,
            "co2_t": sum(unit["co2_t"] for unit in units.values()),
            "heat_co2_t": sum(unit["heat_co2_t"] for unit in units.values()),
            "time_limit_reached": solving.was_hurried,
            "costs": costs,
            "units": units,
            "hourly": hourly,
        }

    def _shortfall(self, works: Works, short_mw: Array) -> HeatshiftError:
        hours = np.flatnonzero(short_mw > UNMET_MW)
        worst, variant = int(short_mw.argmax()), self.case.variant

        def text(hour: int) -> str:
            return f"{short_mw[hour]:,.4g} MW at {utc_text(self.case.start_s + hour * HOUR_S)}"

        remedy = (
            "add capacity, or check the demand's unit; district.scale_demand=true scales a file"
        )
        if works.spare_mw[worst] >= 0:
            remedy = "the units cannot run so low, so lower a min_load or a must_run"
        first = ", ".join(map(text, hours[:_HOURS_NAMED].tolist()))
        first += ", …" * (len(hours) > _HOURS_NAMED)
        return HeatshiftError(
            f"{variant.label}: the demand is not met in {len(hours):,} h, by "
            f"{short_mw[hours].sum():,.1f} MWh in all. It is short by {first}, and most by "
            f"{text(worst)}, of {works.demand_mw[worst]:,.4g} MW; {remedy}"
        )
