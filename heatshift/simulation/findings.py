"""What a user should be warned of after a run."""

import numpy as np

from heatshift.simulation.case import Case
from heatshift.simulation.results import Run

_HEATER_SHARE = 0.1


def sizing_warnings(case: Case) -> list[str]:
    """Compare the coldest day's need with what the heating can give on that day."""
    home, truth = case.scenario.home, case.truth
    day = min(round(24 / case.scenario.step_h), case.span.steps)

    def daily(values: np.ndarray) -> np.ndarray:
        return np.convolve(values, np.ones(day) / day, "valid")

    need_kw = daily(
        home.house.steady_heat_kw(truth.zone_min_c, truth.outdoor_temp_c, truth.ghi_w_m2)
    )
    worst = int(need_kw.argmax())
    needed_kw, outdoor_c = float(need_kw[worst]), float(daily(truth.outdoor_temp_c)[worst])
    tank_c = home.steady_tank_temp_c(truth.zone_min_c[worst], needed_kw)
    pump_kw = home.heat_pump.capacity_kw(outdoor_c, min(tank_c, home.tank.max_temp_c))
    heater_kw = home.heater.power_kw * home.heater.efficiency
    warnings = []
    if needed_kw > pump_kw:
        rest = (
            "makes up the rest" if pump_kw + heater_kw >= needed_kw else "cannot make up the rest"
        )
        warnings.append(
            f"The heat pump is too small for this house: the coldest day ({outdoor_c:.0f} °C) "
            f"needs {needed_kw:.1f} kW and it gives {pump_kw:.1f} kW. The heating element {rest}. "
            "Check heat_pump.points, heat_pump.scale and house.heat_loss_kw_k."
        )
    if tank_c > home.tank.max_temp_c:
        warnings.append(
            f"The floor heating is too small for this house: the coldest day needs water at "
            f"{tank_c:.0f} °C, and the tank stops at {home.tank.max_temp_c:g} °C. "
            "Check the keys of [emitter] and tank.max_temp_c."
        )
    return warnings


def run_warnings(case: Case, run: Run) -> list[str]:
    score, name, warnings = run.score, run.strategy, []
    if score.too_cold_kh > case.limit_kh + 0.005:
        warnings.append(
            f"The house was too cold under {name}: {score.too_cold_kh:,.2f} K·h below the band, "
            f"against a limit of {case.limit_kh:,.2f}, and down to "
            f"{run.trace['zone_temp_c'].min():.1f} °C. That makes its cost look too low."
        )
    if (score.heater_kwh or 0) > _HEATER_SHARE * score.electricity_kwh > 0:
        warnings.append(
            f"The heating element drew {(score.heater_kwh or 0) / score.electricity_kwh:.0%} "
            f"of the electricity under {name}."
        )
    if score.fallback_steps:
        counts = run.trace["fallback"][run.trace["fallback"] != ""].value_counts()
        kinds = ", ".join(f"{n} to the {str(kind).replace('_', ' ')}" for kind, n in counts.items())
        warnings.append(
            f"{score.fallback_steps} of {score.steps} steps of {name} fell back: {kinds}."
        )
    if missing := int(run.trace["too_cold_kh"].isna().sum()):
        warnings.append(
            f"The room's reading is missing in {missing} steps; comfort leaves them out."
        )
    return warnings
