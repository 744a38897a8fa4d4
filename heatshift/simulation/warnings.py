"""What a user should be told or warned of after a run."""

import numpy as np

from heatshift.simulation.experiment import Experiment
from heatshift.simulation.run import Run

_HEATER_SHARE = 0.1
_UNMET_SHARE = 0.01
_DISINFECTION_SLACK_H = 12


def sizing_warnings(experiment: Experiment) -> list[str]:
    """Warnings where the heating cannot meet the coldest day's demand."""
    home, truth = experiment.scenario.home, experiment.truth
    day = min(round(24 / experiment.scenario.step_h), experiment.span.steps)

    def daily(values: np.ndarray) -> np.ndarray:
        return np.convolve(values, np.ones(day) / day, "valid")

    need_kw = daily(
        home.house.steady_heat_kw(truth.zone_min_c, truth.outdoor_temp_c, truth.ghi_w_m2)
    )
    worst = int(need_kw.argmax())
    needed_kw, outdoor_c = float(need_kw[worst]), float(daily(truth.outdoor_temp_c)[worst])
    tank_c = home.steady_tank_temp_c(truth.zone_min_c[worst], needed_kw)
    source_c = float(daily(truth.source_c)[worst])
    pump_kw = home.heat_pump.full_load_kw(source_c, min(tank_c, home.tank.max_temp_c))
    heater_kw = home.heater.power_kw * home.heater.efficiency
    warnings = []
    cold_h = (1 - np.mean(home.heat_pump.can_run(truth.source_c))) * experiment.span.hours
    if other_kw := sum(device.heat_kw for device in home.devices.values()):
        all_kw = other_kw + heater_kw + pump_kw * home.heat_pump.can_run(source_c)
        warnings += [
            f"The coldest day ({outdoor_c:.0f} °C) needs {needed_kw:.1f} kW, and all sources "
            f"together give only {all_kw:.1f} kW. Check their sizes and house.heat_loss_kw_k."
        ] * bool(needed_kw > all_kw)
    elif cold_h:
        warnings.append(
            f"The source is below heat_pump.min_source_c for {cold_h:,.0f} hours, in which the "
            f"compressor stops and {'the element' if heater_kw else 'nothing'} heats the house."
        )
    if needed_kw > pump_kw and not other_kw:
        rest = (
            "makes up the rest" if pump_kw + heater_kw >= needed_kw else "cannot make up the rest"
        )
        warnings.append(
            f"The heat pump is too small for this house: the coldest day ({outdoor_c:.0f} °C) "
            f"needs {needed_kw:.1f} kW and it gives {pump_kw:.1f} kW. The heating element {rest}. "
            "Check heat_pump.points, heat_pump.scale and house.heat_loss_kw_k."
        )
    if tank_c > home.tank.max_temp_c:
        subject, keys = ("The floor heating is", "the keys of [emitter]")
        if experiment.scenario.radiators.rated_kw:
            subject, keys = "The radiators are", "radiators.rated_kw"
        warnings.append(
            f"{subject} too small for this house: the coldest day needs water at {tank_c:.0f} °C, "
            f"and the tank stops at {home.tank.max_temp_c:g} °C. Check {keys} and tank.max_temp_c."
        )
    pump, hot_water = home.heat_pump, home.hot_water
    least_kw = pump.power_kw(
        source_c, tank_c, pump.least_share * pump.full_load_kw(source_c, tank_c), pump.least_share
    )
    if home.grid.dimmed and 0 < home.grid.dimmed_kw < least_kw:
        warnings.append(
            f"On the coldest day the compressor needs at least {least_kw:.1f} kW, so dimming to "
            f"{home.grid.dimmed_kw:g} kW stops it altogether."
        )
    if truth.hot_water_min_c is not None:
        wanted_c = truth.hot_water_min_c.max()
        if wanted_c + hot_water.hysteresis_k > hot_water.compressor_reach_c:
            warnings.append(
                f"Hot water of {wanted_c:g} °C is beyond what the compressor can keep: it stops at "
                f"{hot_water.compressor_reach_c:g} °C, and starts {hot_water.hysteresis_k:g} K "
                "below its target. "
                + ("The element makes up the rest." if hot_water.heater_kw else "It falls short.")
            )
    return warnings


def _home_warnings(experiment: Experiment, run: Run) -> list[str]:
    score, name, scenario, warnings = run.score, run.name, experiment.scenario, []
    if score.over_limit_kwh:
        steps = int((run.trace["over_limit_kwh"] > 0).sum())
        warnings.append(
            f"The import limit of {scenario.grid.import_limit_kw:g} kW was broken in {steps:,} "
            f"steps under {name}, by {score.over_limit_kwh:,.1f} kWh in all: the household alone "
            "drew more, or the house would have gone cold. Raise grid.import_limit_kw."
        )
    wanted_kwh = run.trace.get("hot_water_drawn_kwh", np.zeros(1)).sum()
    if (unmet_kwh := score.hot_water_unmet_kwh or 0) > _UNMET_SHARE * (wanted_kwh + unmet_kwh) > 0:
        warnings.append(
            f"The hot water ran short under {name}: {unmet_kwh:,.1f} kWh were missed at the taps. "
            "Raise hot_water.volume_l or hot_water.min_temp_c."
        )
    days = scenario.hot_water.legionella_days
    if days and scenario.home.has_hot_water and run.trace["failed_disinfection_c"].notna().any():
        failure = scenario.hot_water.disinfection_failure(run.trace["failed_disinfection_c"].max())
        warnings.append(f"Under {name}: {failure}.")
    elif days and score.disinfections is not None:
        done = np.flatnonzero(run.trace["disinfections"])
        longest_h = np.diff(done, prepend=0, append=score.steps).max() * scenario.step_h
        if longest_h > 24 * days + _DISINFECTION_SLACK_H:
            warnings.append(
                f"The hot water went {longest_h / 24:.1f} days without a legionella cycle under "
                f"{name}, where {days} are allowed. Check hot_water.heater_kw and [grid]."
            )
    return warnings


def run_notices(run: Run) -> list[str]:
    """Notices where the controller did not follow its plans, by its own choice."""
    notices = []
    if steps := int(run.trace["is_left_alone"].sum()):
        notices.append(
            f"In {steps:,} of {run.score.steps:,} steps {run.name} left the unit alone, because it "
            "expected no gain over the unit's own control."
        )
    return notices


def run_warnings(experiment: Experiment, run: Run) -> list[str]:
    """Warnings where a run broke a limit, used the element much, or fell back."""
    score, name, warnings = run.score, run.name, _home_warnings(experiment, run)
    if score.too_cold_kh > experiment.limit_kh + 0.005:
        warnings.append(
            f"The house was too cold under {name}: {score.too_cold_kh:,.2f} K·h below the band, "
            f"against a limit of {experiment.limit_kh:,.2f}, and down to "
            f"{run.trace['zone_temp_c'].min():.1f} °C. That makes its cost look too low."
        )
    warm_limit_kh = run.scenario.comfort.too_warm_limit_kh(experiment.span.hours)
    if run.scenario.heat_pump.cools and score.too_warm_kh > warm_limit_kh + 0.005:
        warnings.append(
            f"The house was too warm under {name}: {score.too_warm_kh:,.2f} K·h above the band, "
            f"against a limit of {warm_limit_kh:,.2f}. That makes its cost look too low."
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
