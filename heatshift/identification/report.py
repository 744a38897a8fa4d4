"""The report of an identification: its summary, tables, sentences and charts."""

from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from building.identification.estimates import RESPONSE_H, remedies
from building.identification.kalman import LEADS_H
from building.identification.regression import ParameterEstimate
from building.identification.unlogged_heat import spans
from heatshift.identification.provenance import Origin, heating_estimates, provenance
from heatshift.identification.study import Identification
from heatshift.io.timestamps import iso_text
from heatshift.report import charts
from heatshift.report.charts import COLOURS, GREY, Figure
from heatshift.report.study import Section, StudyResult
from heatshift.report.wording import amount, span_text
from heatshift.scenario.model import Data, Scenario
from heatshift.scenario.writing import scenario_values, short_toml

_NAMES = {
    "heat_loss_w_k": ("Heat loss", "W/K"),
    "mass_kwh_k": ("Heat capacity in all", "kWh/K"),
    "response_k_kw": (f"Room's rise after {RESPONSE_H} h of heat", "K/kW"),
    "zone_capacity_kwh_k": ("Air's capacity", "kWh/K"),
    "wall_capacity_kwh_k": ("Wall's capacity", "kWh/K"),
    "zone_to_wall_kw_k": ("Air to wall", "kW/K"),
    "emitter_capacity_kwh_k": ("Emitter's capacity", "kWh/K"),
    "internal_gains_kw": ("Internal gains", "kW"),
    "solar_aperture_m2": ("Solar aperture", "m²"),
    "flow_to_zone_kw_k": ("Flow to room", "kW/K"),
    "emitter_exponent": ("Emitter's exponent", ""),
    **{f"time_constant_{n}_h": (f"Time constant {n}", "h") for n in (1, 2, 3)},
    "cold_tank_temp_c": ("Unit's curve at −10 °C", "°C"),
    "mild_tank_temp_c": ("Unit's curve at 15 °C", "°C"),
    "room_influence": ("Room's influence on the flow", "K/K"),
    "offset_step_k": ("Flow for a step of the offset", "K"),
    "room_shift": ("Flow for the room's setpoint", "K/K"),
    "cop_factor": ("COP over the data sheet's", ""),
    "running_kw": ("Draw whenever it runs", "kW"),
    "standby_kw": ("Draw at rest", "kW"),
    "part_load_gain": ("Part-load gain", ""),
    "min_modulation": ("Least output over capacity", ""),
}
_OF_THE_EMITTER = ("flow_to_zone_kw_k", "emitter_capacity_kwh_k", "emitter_exponent")
_PHYSICAL = ("house", "emitter", "radiators", "tank", "heat_pump", "heater", "noise")
"""The sections of the scenario whose keys the table and the page list."""


@dataclass(frozen=True, kw_only=True, eq=False, repr=False)
class IdentificationResult(StudyResult):
    """A study's result that also saves the fitted scenario."""

    fit_data: Data
    """The section [data] during the fit, which the summary records."""
    remarks: dict[str, str]
    """The comment on each value of the written scenario."""

    def to_dict(self) -> dict[str, Any]:
        """Return what `--json` prints and summary.json holds."""
        summary = super().to_dict()
        summary["scenario"]["data"] = self.fit_data.model_dump(mode="json")
        return summary

    def scenario_text(self) -> str:
        """Return the fitted scenario as TOML, with each value's status as a comment."""
        return short_toml(self.scenario, self.remarks)

    def _files(self) -> dict[str, str]:
        return super()._files() | {"scenario.toml": self.scenario_text()}


def identification_result(
    identified: Identification,
    fitted: Scenario,
    scenario_file: Path | None,
    stated: Scenario,
) -> IdentificationResult:
    """Report a fit.

    Parameters
    ----------
    identified
        The fit and its predictions.
    fitted
        The scenario to hand to the user.
    scenario_file
        Where that is written, if anywhere.
    stated
        The scenario as the user gave it.
    """
    house, found = identified.fit.house, identified.parameters
    loss, heating = found["heat_loss_w_k"], heating_estimates(identified)
    heating |= {name: found[name] for name in _OF_THE_EMITTER if name in found}
    errors_k = {hours: identified.error_k(identified.predicted_c[hours]) for hours in LEADS_H}
    free_k, undetermined = identified.error_k(identified.free_run_c), _undetermined(identified)
    advice = remedies(house.dataset, undetermined) if undetermined else []
    unseen_days = bool(identified.first_unseen) * identified.dataset[identified.first_unseen :].days
    pump, origins = identified.fit.heat_pump, provenance(identified, stated)
    results = {
        "heat_loss_w_k": loss.value,
        "heat_loss_interval_w_k": [loss.low, loss.high],
        "is_good_enough": not identified.objection,
        "model": "floor, zone and wall",
        "parameters": {name: _stored(e) for name, e in found.items() if "time_" not in name},
        "time_constants_h": [_stored(e) for name, e in found.items() if "time_" in name],
        "held_out_rmse_k": _by_lead(identified.held_out_k),
        "rmse_k": _by_lead(errors_k) | {"free_run": free_k},
        "unseen_days": unseen_days,
        "undetermined": undetermined,
        "would_settle_them": advice,
        "cop_correction": pump and {"factor": pump.factor, "slope": 0.0},
        "heating": {name: _stored(e) for name, e in heating.items()},
        "provenance": {key: {"status": o.status, "note": o.note} for key, o in origins.items()},
        "unlogged_heat": _unlogged_heat(identified),
        "excluded_h": float(identified.is_excluded.sum() * identified.dataset.step_h),
        "scenario_file": scenario_file and str(scenario_file),
    }
    table = _table(identified)
    return IdentificationResult(
        title="The house from its measurements",
        scenario=fitted,
        fit_data=identified.scenario.data,
        remarks={key: f"{o.status}: {o.note}" for key, o in origins.items()},
        period=f"{identified.dataset.days:.1f} days"
        if "elapsed_h" in table
        else span_text(pd.DatetimeIndex(table["time"]), identified.scenario),
        verdict=_verdict(identified, errors_k, unseen_days, scenario_file),
        sections=[
            _parameters(identified),
            *_charts(identified, table, free_k),
            _scenario_section(fitted, origins),
        ],
        results=results,
        tables={"predictions.csv": table},
        main_table=_parameter_table(identified, fitted, origins),
        synthetic_prices=False,
        simulated=False,
        notices=_notices(identified, undetermined, advice),
        warnings=_warnings(identified, advice),
    )


def _by_lead(errors_k: dict[int, float | None]) -> dict[str, float | None]:
    return {f"{hours}h": error_k for hours, error_k in errors_k.items()}


def _undetermined(identified: Identification) -> list[str]:
    found = {name: e for name, e in identified.parameters.items() if "time_" not in name}
    names = [name for name, estimate in found.items() if not estimate.determined]
    return names + ["solar_aperture_m2"] * ("solar_aperture_m2" not in found)


def _kelvin(error_k: float | None) -> str:
    return "–" if error_k is None else f"{error_k:.2f} K"


def _verdict(
    identified: Identification, errors_k: dict[int, float | None], days: float, file: Path | None
) -> list[str]:
    loss, slowest = (identified.parameters[n] for n in ("heat_loss_w_k", "time_constant_1_h"))
    interval, objection = f"{amount(loss.low)} to {amount(loss.high)}", identified.objection
    cools = f", and its slowest time constant is {amount(slowest.value)} h" * slowest.determined
    leads = [f"{_kelvin(k)} {hours} h ahead" for hours, k in errors_k.items() if k is not None]
    where = f"On {days:.1f} days that it was not fitted to" if days else "Over the log"
    held_out_k = None if days or not identified.is_learnt else identified.held_out_k[6]
    return [
        f"The model is not good enough to control by: {objection}."
        if objection
        else "The model is good enough to control by.",
        f"The house loses {amount(loss.value)} W/K ({interval}){cools}."
        if loss.determined
        else f"The heat loss may be anything from {interval} W/K.",
        *[
            f"{where}, the written model is off by {', '.join(leads)}."
            + f" A fit to either half is off by {_kelvin(held_out_k)} 6 h ahead on the other."
            * (held_out_k is not None)
        ]
        * bool(leads),
        *[f"The scenario is in {file}."] * (file is not None),
    ]


def _warnings(identified: Identification, advice: list[str]) -> list[str]:
    warnings, house = _unlogged_warnings(identified), identified.fit.house
    if fault := identified.sensor_fault:
        warnings.append(
            f"The outdoor sensor {fault}, which falsifies the heat loss and the solar aperture. "
            "Leave its column out of the log, and give --weather."
        )
    if not identified.is_learnt:
        warnings.append(
            "The scenario keeps the house that it was given, so do not size or control anything by "
            f"it yet. What would settle it: {'; '.join(advice or ['a sound log'])}."
        )
    if not house.fit.converged:
        warnings.append("The fit had not settled when it ended; check the data for jumps.")
    if (
        (cop := identified.fit.heat_pump)
        and identified.is_learnt
        and not identified.corrects_heat_pump
    ):
        warnings.append(
            f"The meters make the COP {cop.factor[0]:.2f} times the data sheet's, which is not "
            "taken over; check their units, and that both count only the heat pump."
        )
    return warnings


def _unlogged_heat(identified: Identification) -> dict[str, Any] | None:
    dataset = identified.fit.house.dataset
    if dataset.unlogged is None:
        return None
    power_kw = identified.fit.house.fit.values["unlogged_kw"]
    edges_s = dataset.start_s + dataset.step_s * np.arange(len(dataset) + 1)
    return {
        "power_kw": power_kw,
        "energy_kwh": power_kw * float(dataset.unlogged.sum()) * dataset.step_h,
        "spans": [
            f"{iso_text(int(edges_s[rows.start]))}/{iso_text(int(edges_s[rows.stop]))}"
            for rows in spans(dataset.unlogged > 0)
        ],
    }


def _unlogged_warnings(identified: Identification) -> list[str]:
    dataset, found = identified.fit.house.dataset, _unlogged_heat(identified)
    if not found or dataset.unlogged is None:
        return []
    times = pd.to_datetime(dataset.times_s[dataset.unlogged > 0], unit="s", utc=True)
    if dataset.has_dates:
        times = times.tz_convert(identified.scenario.site.zone)
    counts = np.bincount(times.hour, minlength=24)
    quietest = int(counts.argmin())  # the day is cut here, so that a window may span midnight
    counts = np.roll(counts, -quietest)
    usual = max(spans(counts >= counts.max() / 3), key=lambda hours: counts[hours].sum())
    window = f"{(usual.start + quietest) % 24:02}:00-{(usual.stop + quietest) % 24:02}:00"
    is_daily = counts[usual].sum() > 0.7 * counts.sum()
    source = "a stove" if dataset.ghi_w_m2 is not None else "a stove or the sun"
    return [
        f"There is unlogged heat, as from {source}: about {amount(found['power_kw'])} kW on "
        f"{len(found['spans'])} occasions{f', mostly {window}' * bool(is_daily)}. The fit allows "
        f"for its {amount(found['energy_kwh'])} kWh, which are inferred from the room's "
        "temperature. To leave those hours out instead, "
        f"add --exclude {window if is_daily else found['spans'][0]}."
    ]


def _notices(identified: Identification, undetermined: list[str], advice: list[str]) -> list[str]:
    dataset, notices = identified.dataset, list(identified.notices)
    is_kept = ~identified.is_excluded
    if excluded_h := identified.is_excluded.sum() * dataset.step_h:
        notices.append(f"{excluded_h:,.4g} hours are left out, as asked.")
    if dataset.disturbed is not None:
        notices.append(
            f"{dataset.disturbed.sum() * dataset.step_h:,.4g} hours above "
            f"{identified.given.home.house.shade_above_c:g} °C are left out, because people then "
            "shade and air. If nobody did, raise house.shade_above_c."
        )
    if identified.is_learnt and undetermined:
        names = ", ".join(_NAMES[name][0].lower() for name in undetermined)
        notices.append(
            f"Undetermined, so that another month may differ: {names}. "
            f"What would settle them: {'; '.join(advice)}."
        )
    if (
        "flow_to_zone_kw_k" not in identified.parameters
        and identified.scenario.emitter != identified.given.emitter
    ):
        notices.append(
            "The log does not show the emitter, so the scenario has the default floor heating, "
            "scaled to this house. Log the flow temperature as tank_temp_c, or state [radiators]."
        )
    lacking = {
        "the room's reading": (is_kept & np.isnan(dataset.zone_temp_c)).sum(),
        "an input": (is_kept & np.isnan(dataset.outdoor_temp_c + dataset.heat_kw))[:-1].sum(),
    }
    for what, count in lacking.items():
        notices += [f"{count:,} of {len(dataset):,} steps lack {what}, and are skipped."] * bool(
            count
        )
    if count := identified.fit.house.outliers:
        notices.append(f"Readings far from any prediction were left out of the fit: {count}.")
    return notices


def _estimates(identified: Identification) -> dict[str, tuple[str, str, ParameterEstimate]]:
    """Everything that was estimated, by its key, with its label and unit."""
    found = identified.parameters | heating_estimates(identified)
    return {name: (*_NAMES[name], estimate) for name, estimate in found.items()}


def _parameter_table(
    identified: Identification, fitted: Scenario, origins: dict[str, Origin]
) -> pd.DataFrame:
    rows = {
        key: _stored(e) | {"unit": unit, "note": label}
        for key, (label, unit, e) in _estimates(identified).items()
    }
    for key, value in _listed(fitted).items():
        status, note = origins[key]
        rows[key] = {
            "value": value if isinstance(value, int | float) else np.nan,
            "determined": status == "measured",
            "status": status,
            "unit": "",
            "note": note,
        }
    table = pd.DataFrame.from_dict(rows, orient="index").rename_axis("parameter")
    return table.loc[list(rows), ["value", "low", "high", "determined", "unit", "status", "note"]]


def _stored(estimate: ParameterEstimate) -> dict[str, Any]:
    return {
        "value": estimate.value,
        "low": estimate.low,
        "high": estimate.high,
        "determined": estimate.determined,
        "status": estimate.status,
    }


def _parameters(identified: Identification) -> Section:
    rows = [
        [
            label,
            f"{amount(estimate.value)} {unit}".strip(),
            f"{amount(estimate.low)} to {amount(estimate.high)}",
            estimate.status,
        ]
        for label, unit, estimate in _estimates(identified).values()
    ]
    minutes = identified.dataset.step_s / 60
    text = f"The model is the controller's own, at steps of {minutes:g} minutes."
    return Section("Parameters", text, ["", "Estimate", "95 % interval", ""], rows)


def _listed(fitted: Scenario) -> dict[str, Any]:
    """The values that describe the house and its heating, without those that are not in use."""
    unused = "emitter" if fitted.radiators.rated_kw else "radiators"
    return {
        key: value
        for key, value in scenario_values(fitted).items()
        if value is not None and key.partition(".")[0] in {*_PHYSICAL} - {unused}
    }


def _scenario_section(fitted: Scenario, origins: dict[str, Origin]) -> Section:
    def shown(value: object) -> str:
        return f"{len(value)} points" if isinstance(value, tuple) else str(value)

    rows = [
        [key, shown(value), origins[key].status, origins[key].note]
        for key, value in _listed(fitted).items()
    ]
    text = "Only a measured value is a finding. Every key that is not listed here is assumed."
    return Section(
        "The scenario's values", text, ["Key", "Value", "Status", "Basis"], rows, detail=True
    )


def _table(identified: Identification) -> pd.DataFrame:
    dataset = identified.dataset
    when: dict[str, Any] = {"elapsed_h": dataset.times_s / 3600}
    if dataset.has_dates:
        when = {"time": pd.to_datetime(dataset.times_s.astype(np.int64), unit="s", utc=True)}
    return pd.DataFrame(
        when
        | {name: getattr(dataset, name) for name in ("zone_temp_c", "outdoor_temp_c", "heat_kw")}
        | {f"predicted_{hours}h_c": values for hours, values in identified.predicted_c.items()}
        | {
            "free_run_c": identified.free_run_c,
            "is_unseen": np.arange(len(dataset)) >= (identified.first_unseen or len(dataset)),
        }
    )


def _charts(identified: Identification, table: pd.DataFrame, free_k: float | None) -> list[Section]:
    if "time" in table:
        local = pd.DatetimeIndex(table["time"]).tz_convert(identified.scenario.site.zone)
        times, xaxis = charts.stamps(local), charts.axis("", type="date")
    else:
        times, xaxis = charts.numbers(table["elapsed_h"] / 24, 4), charts.axis("Days")
    shade = {"type": "rect", "x0": times[identified.first_free], "x1": times[-1], "y0": 0, "y1": 1}
    shade |= {"yref": "paper", "fillcolor": "#f1f3f5", "line": {"width": 0}, "layer": "below"}

    def figure(unit: str, height: int, lines: dict[str, tuple[Any, str]]) -> Figure:
        layout = charts.layout(height, xaxis=xaxis, yaxis=charts.axis(unit), shapes=[shade])
        return {
            "times": times,
            "data": charts.traces(lines, {}),
            "layout": layout | {"showlegend": True},
        }

    seen = "These are the written model's predictions."
    seen = "The fit has not seen the shaded days." if identified.first_unseen else seen
    zone_c, predicted_c = identified.dataset.zone_temp_c, identified.predicted_c
    temperatures = {
        "Measured": (zone_c, "#24292f"),
        "24 h ahead": (predicted_c[24], COLOURS[1]),
        "From the inputs alone": (identified.free_run_c, COLOURS[0]),
    }
    residuals = {
        f"{h} h ahead": (zone_c - predicted_c[h], c) for h, c in ((6, GREY), (1, COLOURS[3]))
    }
    inputs = {
        "Heat, kW": (identified.dataset.heat_kw, COLOURS[0]),
        "Outdoors, °C": (identified.dataset.outdoor_temp_c, COLOURS[3]),
    }
    if (unlogged := identified.dataset.unlogged) is not None:
        power_kw = identified.fit.house.fit.values["unlogged_kw"]
        inputs["Unlogged heat, kW"] = (power_kw * unlogged, COLOURS[1])
    return [
        Section(
            "Predicted against measured",
            f"{seen} Through the shaded days, with no reading of the room, the model is off by "
            f"{_kelvin(free_k)} (RMSE).",
            figures=[figure("°C", 340, temperatures)],
        ),
        Section(
            "Residuals",
            "Measured less predicted. A daily pattern points to gains that the model lacks.",
            figures=[figure("K", 260, residuals)],
        ),
        Section("Inputs", figures=[figure("", 260, inputs)]),
    ]
