"""The sentences and table rows that the terminal and the page share."""

from collections.abc import Callable, Sequence

import pandas as pd

from heatshift.data.builtin import WEATHER_SOURCE
from heatshift.scenario.model import Scenario
from heatshift.simulation.results import Comparison, Run, Simulation
from heatshift.simulation.score import Score, saving_pct

_TITLES = {"economic": "Planned (economic)", "curve": "Tuned heating curve", "bound": "Bound"}


def title(run: Run) -> str:
    return _TITLES.get(run.strategy, run.strategy)


def money(amount: float, currency: str) -> str:
    return f"{round(amount, 2) + 0:,.2f} {'€' if currency == 'EUR' else currency}"


def hours(run: Run) -> float:
    return run.score.steps * run.scenario.step_h


def period(run: Run) -> str:
    return span_text(pd.DatetimeIndex(run.trace.index), run.scenario)


def span_text(times: pd.DatetimeIndex, scenario: Scenario) -> str:
    """First and last local day. An hour or two that spill into the next day do not count."""
    times = times.tz_convert(scenario.site.zone)
    first, last = times[0], max(times[-1] - pd.Timedelta(hours=2), times[0])
    return f"{first.day} {first:%b %Y} to {last.day} {last:%b %Y}"


def verdict(simulation: Simulation) -> list[str]:
    """Money first, then comfort."""
    result, baseline, pct = simulation.result, simulation.baseline, simulation.saving_pct
    score = result.score
    bill = f"Heating costs {money(score.cost, score.currency)}"
    if baseline is None or baseline is result:
        first = f"{bill} with the strategy {result.strategy}."
    elif pct is None:
        first = f"{bill}. The heating curve costs next to nothing, so there is no saving to state."
    else:
        saved = baseline.score.net_cost - score.net_cost
        first = (
            f"{bill}, against {money(baseline.score.cost, score.currency)} with a well-tuned "
            f"heating curve. Counting the heat left in the house, that "
            f"{'saves' if saved >= 0 else 'costs an extra'} {money(abs(saved), score.currency)} "
            f"({abs(pct):.1f} %)."
        )
    comfort = result.scenario.comfort
    limit_kh = comfort.too_cold_limit_kh(hours(result))
    state = "stays warm" if score.too_cold_kh <= limit_kh + 0.005 else "gets too cold"
    return [
        first,
        f"The house {state}: it is {score.too_cold_kh:,.1f} K·h below {comfort.min_temp_c:g} °C, "
        f"where {limit_kh:,.1f} are allowed, and {result.trace['zone_temp_c'].min():.1f} °C at its "
        "coldest. One K·h is one degree for one hour.",
    ]


def figure(value: float | None, pattern: str) -> str:
    return "–" if value is None else pattern.format(value)


_ROWS: dict[str, Callable[[Score], str]] = {
    "Electricity bill": lambda s: money(s.cost, s.currency),
    "Credit for stored heat": lambda s: money(s.stored_heat_credit, s.currency),
    "Electricity": lambda s: f"{s.electricity_kwh:,.0f} kWh",
    "of which heating element": lambda s: figure(s.heater_kwh, "{:,.0f} kWh"),
    "Mean price paid": lambda s: figure(
        s.cost / s.electricity_kwh if s.electricity_kwh else None, f"{{:.3f}} {s.currency}/kWh"
    ).replace("EUR", "€"),
    "Heat": lambda s: figure(s.heat_kwh, "{:,.0f} kWh"),
    "Heat per electricity (SPF)": lambda s: figure(s.spf, "{:.2f}"),
    "Too cold": lambda s: f"{s.too_cold_kh:,.1f} K·h",
    "Too warm, on heating days": lambda s: f"{s.too_warm_heated_kh:,.0f} K·h",
    "Too warm, with summer": lambda s: f"{s.too_warm_kh:,.0f} K·h",
    "Peak power": lambda s: f"{s.peak_kw:.1f} kW",
    "Compressor starts": lambda s: figure(s.starts, "{:,}"),
    "Steps that fell back": lambda s: f"{s.fallback_steps:,} of {s.steps:,}",
}


def score_rows(runs: Sequence[Run]) -> list[list[str]]:
    """A label, and a cell for each run."""
    rows = [[label, *(cell(run.score) for run in runs)] for label, cell in _ROWS.items()]
    curve = next((run for run in runs if run.strategy == "curve"), None)
    if curve and len(runs) > 1:
        savings = [
            saving_pct(run.score, curve.score)
            if run is not curve and run.scenario.plant == curve.scenario.plant
            else None
            for run in runs
        ]
        rows.insert(2, ["Saving against the curve", *(figure(s, "{:.1f} %") for s in savings)])
    return rows


def runs_of(outcome: Simulation | Comparison) -> list[Run]:
    if isinstance(outcome, Comparison):
        return list(outcome.strategies.values())
    return list(dict.fromkeys(run for run in (outcome.result, outcome.baseline) if run))


def assumptions(scenario: Scenario, runs: Sequence[Run] = ()) -> list[tuple[str, str]]:
    data, forecast = scenario.data, scenario.forecast
    house, pump, comfort = scenario.house, scenario.heat_pump, scenario.comfort
    known = {
        "day-ahead": f"prices known from {scenario.tariff.publication_time:%H:%M} the day before",
        "real-time": "only the current price known",
    }[scenario.tariff.pricing]
    rows = {
        "Prices": ", ".join(path.name for path in data.prices) or "synthetic",
        "Weather": ", ".join(path.name for path in data.weather) or WEATHER_SOURCE,
        "Tariff": scenario.tariff.formula(),
        "House": f"loses {1000 * house.heat_loss_kw_k:.0f} W/K; rooms and floor store "
        f"{house.capacity_kwh_k + scenario.emitter.capacity_kwh_k:.1f} kWh/K; "
        f"{house.internal_gains_kw:g} kW of internal gains; {house.solar_aperture_m2:g} m² of "
        "solar aperture. Nobody shades or airs it, so it overheats in summer under any control.",
        "Heat pump": f"{pump.capacity_kw(2, 35):.1f} kW and a COP of {pump.cop(2, 35):.1f} at "
        f"A2/W35, with a {scenario.heater.power_kw:g} kW element",
        "Tank": f"{scenario.tank.volume_l:g} l, at most {scenario.tank.max_temp_c:g} °C",
        "Comfort": f"{comfort.min_temp_c:g} to {comfort.max_temp_c:g} °C, and at most "
        f"{comfort.too_cold_kh_per_year:g} K·h a year below that",
        "Plant": {
            "detailed": "simulated in more detail than the controller knows: wall mass, layered "
            f"tank, cycling, defrosting, parameters {scenario.plant.parameter_error:.0%} off and "
            f"noisy sensors (seed {scenario.seed})",
            "matched": "simulated with the controller's own model and clean sensors",
        }[scenario.plant.model],
        "Control": f"a new {scenario.control.horizon_h} h plan every "
        f"{scenario.run.step_minutes} minutes",
        "Foresight": "perfect: the true prices and weather, which no real controller has"
        if scenario.forecast.foresight == "perfect"
        else f"forecasts (price: {forecast.price_model}; weather: {forecast.weather_model}"
        f"{', simulated' * (forecast.weather_model == 'service')}), with {known}",
    }
    if errors := scenario.forecast_error.model_dump(exclude={"seed"}, exclude_defaults=True):
        rows["Errors on purpose"] = ", ".join(f"{key} = {value:g}" for key, value in errors.items())
    if curve := next((run.curve for run in runs if run.curve), None):
        rows["Baseline"] = (
            "the cheapest heating curve found within the comfort limit, tuned with hindsight on "
            f"this very period: the tank at {curve.cold_tank_temp_c:.1f} °C when it is −10 °C "
            f"outside and at {curve.mild_tank_temp_c:.1f} °C when it is 15 °C; "
            f"room thermostat at {curve.zone_temp_c:.1f} °C"
        )
    return list(rows.items())
