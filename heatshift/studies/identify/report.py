"""What `heatshift identify` has found, for people and for programs."""

from dataclasses import asdict, dataclass
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from building.identification.predictions import LEADS_H
from building.identification.uncertainty import ParameterEstimate, parameter_estimates, remedies
from heatshift.report import charts
from heatshift.report.charts import COLOURS, GREY, Figure
from heatshift.report.study import Section, StudyResult
from heatshift.report.wording import amount, span_text
from heatshift.scenario.model import Data, Scenario
from heatshift.scenario.writing import scenario_toml
from heatshift.studies.identify.study import Identification

_NAMES = {
    "heat_loss_w_k": ("Heat loss", "W/K"),
    "zone_capacity_kwh_k": ("Zone's capacity", "kWh/K"),
    "floor_capacity_kwh_k": ("Floor's capacity", "kWh/K"),
    "floor_to_zone_kw_k": ("Floor to zone", "kW/K"),
    "wall_capacity_kwh_k": ("Wall's capacity", "kWh/K"),
    "zone_to_wall_kw_k": ("Zone to wall", "kW/K"),
    "wall_to_outdoor_kw_k": ("Wall to outdoors", "kW/K"),
    "internal_gains_kw": ("Internal gains", "kW"),
    "solar_aperture_m2": ("Solar aperture", "m²"),
}
_FIRST_REAL_S = 1e8
"""Earlier times are elapsed ones."""


@dataclass(frozen=True, kw_only=True, eq=False, repr=False)
class _IdentificationResult(StudyResult):
    fit_data: Data
    """The section [data] during the fit, which the summary records."""

    def to_dict(self) -> dict[str, Any]:
        summary = super().to_dict()
        summary["scenario"]["data"] = self.fit_data.model_dump(mode="json")
        return summary

    def _files(self) -> dict[str, str]:
        return super()._files() | {"scenario.toml": scenario_toml(self.scenario)}


def identification_result(
    one: Identification, fitted: Scenario, scenario_file: Path | None
) -> StudyResult:
    """Report a fit.

    Parameters
    ----------
    one
        The fit and its predictions.
    fitted
        The scenario to hand to the user.
    scenario_file
        Where that is written, if anywhere.
    """
    found, loss = one.found, one.parameters["heat_loss_w_k"]
    errors_k = {hours: one.error_k(one.predicted_c[hours]) for hours in LEADS_H}
    free_k, open_names = one.error_k(one.free_run_c), _undetermined(one)
    wanted = remedies(found.log, open_names) if open_names else []
    unseen_days = (len(one.log) - one.first_unseen) * one.log.step_h / 24
    results = {
        "heat_loss_w_k": loss.value,
        "heat_loss_interval_w_k": [loss.low, loss.high],
        "model": found.fit.structure.name,
        "parameters": {name: asdict(estimate) for name, estimate in one.parameters.items()},
        "time_constants_h": list(map(asdict, one.time_constants_h)),
        "rmse_k": _by_lead(errors_k) | {"free_run": free_k},
        "unseen_days": unseen_days,
        "undetermined": open_names,
        "would_settle_them": wanted,
        "cop_correction": one.cop and asdict(one.cop),
        "models": [
            {
                "name": trial.fit.structure.name,
                "rmse_k": _by_lead(trial.errors_k),
                "passed_over": trial.is_vague,
                "parameters": {n: asdict(e) for n, e in parameter_estimates(trial.fit).items()},
            }
            for trial in found.trials
        ],
        "scenario_file": scenario_file and str(scenario_file),
    }
    table = _table(one)
    return _IdentificationResult(
        title="The house from its measurements",
        scenario=fitted,
        fit_data=one.scenario.data,
        period=f"{one.log.days:.1f} days"
        if "elapsed_h" in table
        else span_text(pd.DatetimeIndex(table["time"]), one.scenario),
        verdict=_verdict(one, errors_k, unseen_days, scenario_file),
        sections=[_parameters(one), _models(one), *_pictures(one, table, free_k)],
        results=results,
        tables={"predictions.csv": table},
        main_table=_parameter_table(one),
        synthetic_prices=False,
        simulated=False,
        notices=_notices(one),
        warnings=_warnings(one, open_names, wanted),
    )


def _by_lead(errors_k: dict[int, float | None]) -> dict[str, float | None]:
    return {f"{hours}h": error_k for hours, error_k in errors_k.items()}


def _undetermined(one: Identification) -> list[str]:
    names = [name for name, estimate in one.parameters.items() if not estimate.determined]
    return names + ["solar_aperture_m2"] * ("solar_aperture_m2" not in one.parameters)


def _kelvin(error_k: float | None) -> str:
    return "–" if error_k is None else f"{error_k:.2f} K"


def _verdict(
    one: Identification, errors_k: dict[int, float | None], days: float, file: Path | None
) -> list[str]:
    loss, slowest = one.parameters["heat_loss_w_k"], one.time_constants_h[0]
    interval = f"{amount(loss.low)} to {amount(loss.high)}"
    cools = f", and its slowest time constant is {amount(slowest.value)} h" * slowest.determined
    leads = [f"{_kelvin(k)} {hours} h ahead" for hours, k in errors_k.items() if k is not None]
    return [
        f"The house loses {amount(loss.value)} W/K ({interval}){cools}."
        if loss.determined
        else f"These data do not tell the heat loss: it may be anything from {interval} W/K.",
        *[f"On {days:.1f} days that it was not fitted to, the model is off by {', '.join(leads)}."]
        * bool(leads),
        *[f"The scenario is in {file}."] * (file is not None),
    ]


def _warnings(one: Identification, open_names: list[str], wanted: list[str]) -> list[str]:
    warnings = []
    if open_names:
        names = ", ".join(_NAMES[name][0].lower() for name in open_names)
        warnings.append(
            f"Undetermined, and so mostly as the priors have them: {names}. "
            f"What would settle them: {'; '.join(wanted)}."
        )
    if not one.parameters["heat_loss_w_k"].determined:
        warnings.append("Do not size or control anything by this scenario yet.")
    if not one.found.fit.converged:
        warnings.append("The fit had not settled when it ended; check the data for jumps.")
    if one.cop and not one.cop.is_plausible:
        warnings.append(
            f"The meters make the COP {one.cop.factor[0]:.2f} times the data sheet's, which is not "
            "taken over; check their units, and that both count only the heat pump."
        )
    return warnings


def _notices(one: Identification) -> list[str]:
    log, notices = one.log, list(one.notices)
    lacking = {
        "the room's reading": np.isnan(log.zone_temp_c).sum(),
        "an input": np.isnan(log.outdoor_temp_c + log.heat_kw)[:-1].sum(),
    }
    for what, count in lacking.items():
        notices += [f"{count:,} of {len(log):,} steps lack {what}, and are skipped."] * bool(count)
    if count := one.found.outliers:
        notices.append(f"Readings far from any prediction were left out of the fit: {count}.")
    return notices


def _estimates(one: Identification) -> dict[str, tuple[str, str, ParameterEstimate]]:
    """Everything that was estimated, by its key, with its label and unit."""
    found = {name: (*_NAMES[name], estimate) for name, estimate in one.parameters.items()}
    for number, estimate in enumerate(one.time_constants_h, start=1):
        found[f"time_constant_{number}_h"] = f"Time constant {number}", "h", estimate
    if one.cop:
        factor = ParameterEstimate(*one.cop.factor, True)
        found["cop_factor"] = "COP over the data sheet's", "", factor
    return found


def _parameter_table(one: Identification) -> pd.DataFrame:
    rows = {key: _stored(e) | {"unit": unit} for key, (_, unit, e) in _estimates(one).items()}
    return pd.DataFrame.from_dict(rows, orient="index").rename_axis("parameter")


def _stored(estimate: ParameterEstimate) -> dict[str, Any]:
    return {
        "value": estimate.value,
        "low": estimate.low,
        "high": estimate.high,
        "determined": estimate.determined,
    }


def _parameters(one: Identification) -> Section:
    rows = [
        [
            label,
            f"{amount(estimate.value)} {unit}".strip(),
            f"{amount(estimate.low)} to {amount(estimate.high)}",
            "" if estimate.determined else "undetermined",
        ]
        for label, unit, estimate in _estimates(one).values()
    ]
    name, minutes = one.found.fit.structure.name, one.log.step_s / 60
    text = f"The model is “{name}”, at steps of {minutes:g} minutes."
    return Section("Parameters", text, ["", "Estimate", "95 % interval", ""], rows)


def _models(one: Identification) -> Section:
    rows = [
        [
            trial.fit.structure.name.capitalize(),
            amount(1000 * trial.fit.values["loss_kw_k"]),
            *map(_kelvin, trial.errors_k.values()),
            "chosen" if trial is one.found.chosen else "too vague" * trial.is_vague,
        ]
        for trial in one.found.trials
    ]
    text = "The errors (RMSE) of each third of the days, by a fit to the other two."
    return Section("Models", text, ["", "W/K", *(f"{hours} h" for hours in LEADS_H), ""], rows)


def _table(one: Identification) -> pd.DataFrame:
    log = one.log
    when: dict[str, Any] = {"elapsed_h": log.times_s / 3600}
    if log.start_s >= _FIRST_REAL_S:
        when = {"time": pd.to_datetime(log.times_s.astype(np.int64), unit="s", utc=True)}
    return pd.DataFrame(
        when
        | {name: getattr(log, name) for name in ("zone_temp_c", "outdoor_temp_c", "heat_kw")}
        | {f"predicted_{hours}h_c": values for hours, values in one.predicted_c.items()}
        | {"free_run_c": one.free_run_c, "is_unseen": np.arange(len(log)) >= one.first_unseen}
    )


def _pictures(one: Identification, table: pd.DataFrame, free_k: float | None) -> list[Section]:
    if "time" in table:
        local = pd.DatetimeIndex(table["time"]).tz_convert(one.scenario.site.zone)
        times, xaxis = charts.stamps(local), charts.axis("", type="date")
    else:
        times, xaxis = charts.numbers(table["elapsed_h"] / 24, 4), charts.axis("Days")
    shade = {"type": "rect", "x0": times[one.first_free], "x1": times[-1], "y0": 0, "y1": 1}
    shade |= {"yref": "paper", "fillcolor": "#f1f3f5", "line": {"width": 0}, "layer": "below"}

    def figure(unit: str, height: int, lines: dict[str, tuple[Any, str]]) -> Figure:
        layout = charts.layout(height, xaxis=xaxis, yaxis=charts.axis(unit), shapes=[shade])
        return {
            "times": times,
            "data": charts.traces(lines, {}),
            "layout": layout | {"showlegend": True},
        }

    seen = "Each third of the days is predicted by a fit to the other two."
    seen = "The fit has not seen the shaded days." if one.first_unseen else seen
    room_c, ahead_c = one.log.zone_temp_c, one.predicted_c
    course = {
        "Measured": (room_c, "#24292f"),
        "24 h ahead": (ahead_c[24], COLOURS[1]),
        "From the inputs alone": (one.free_run_c, COLOURS[0]),
    }
    residuals = {f"{h} h ahead": (room_c - ahead_c[h], c) for h, c in ((6, GREY), (1, COLOURS[3]))}
    inputs = {
        "Heat, kW": (one.log.heat_kw, COLOURS[0]),
        "Outdoors, °C": (one.log.outdoor_temp_c, COLOURS[3]),
    }
    return [
        Section(
            "Predicted against measured",
            f"{seen} Through the shaded days, with no reading of the room, the model is off by "
            f"{_kelvin(free_k)} (RMSE).",
            figures=[figure("°C", 340, course)],
        ),
        Section(
            "Residuals",
            "Measured less predicted. A daily pattern points to gains that the model lacks.",
            figures=[figure("K", 260, residuals)],
        ),
        Section("Inputs", figures=[figure("", 260, inputs)]),
    ]
