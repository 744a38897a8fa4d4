"""The day-ahead backtest of a scenario's forecasters, and its report."""

from collections.abc import Callable
from typing import Any

import numpy as np
import pandas as pd

from forecast.archive import issue_hourly
from forecast.backtest import accuracy, backtest
from forecast.models.varma import Diagnostics, diagnose
from forecast.registry import make_models
from forecast.series import HOUR_S
from heatshift.blas import single_threaded_blas
from heatshift.errors import HeatshiftError
from heatshift.inputs.loading import load_inputs
from heatshift.io.write_csv import archive_csv
from heatshift.report import charts, wording
from heatshift.report.study import Section, StudyResult
from heatshift.report.wording import figure
from heatshift.scenario.model import Scenario

_VALUES = ["expected", "low", "high", "actual", "reference"]


def run_backtest(scenario: Scenario, progress: Callable[[str, float], None]) -> StudyResult:
    """Forecast each local day of the scenario's period from the data before it, and score that."""
    inputs = load_inputs(scenario)
    if inputs.price_source == "tariff" and not scenario.data.prices:
        raise HeatshiftError(
            f"a {scenario.tariff.kind} tariff has no prices to forecast; add --prices FILE, "
            "or --set tariff.kind=spot for the built-in ones"
        )
    span, truth, currency = inputs.span, inputs.truth, scenario.tariff.currency
    models = make_models(scenario.forecast, truth, scenario.forecast_error.seed)
    with single_threaded_blas():
        tables = backtest(
            truth, models, span.start_s, span.end_s, lambda share: progress("Forecasting", share)
        )
    if tables["price"].empty:
        raise HeatshiftError(
            "a backtest needs data from before the day it forecasts; give more days"
        )
    tables["price"][_VALUES] *= 1000
    notices = list(inputs.notices)
    if scenario.data.prices and not scenario.data.weather:
        # A typical year repeats itself, so its scores would be too good.
        tables = {"price": tables["price"]}
    if span.start_s - truth.in_hindsight.start_s < 56 * 86_400:
        notices.append(
            "There are under eight weeks of history, so the first forecasts come from simpler "
            "models. Add the year before for fair figures."
        )
    if scenario.forecast.weather_model == "service":
        notices.append("The weather service is simulated: it is the truth plus a made-up error.")

    units = {"price": f"{currency}/MWh", "temperature": "K", "sun": "W/m²"}
    names = {
        "price": models.price.name,
        "temperature": models.temperature.name,
        "sun": models.sun.name,
    }
    results: dict[str, Any] = dict.fromkeys(units)
    for name, table in tables.items():
        by_lead = [{"lead_h": int(str(h)), **_scores(t)} for h, t in table.groupby("lead_h")]
        scores = _scores(table)
        results[name] = {**scores, "unit": units[name], "model": names[name], "by_lead": by_lead}
    varma = models.varma
    diagnostics = diagnose(varma.model, varma.training) if varma.model else None
    return StudyResult(
        title="Forecast backtest",
        scenario=scenario,
        period=wording.span_text(pd.DatetimeIndex(tables["price"].index), scenario),
        verdict=_verdict(results),
        sections=_sections(results, tables, diagnostics, scenario.site.timezone),
        results=results | {"varma": diagnostics and _stored(diagnostics)},
        tables={"forecasts.csv": _forecasts(tables, currency, inputs.synthetic_prices)},
        main_table=_accuracy_table(results),
        synthetic_prices=inputs.synthetic_prices,
        notices=notices,
        simulated=False,
    )


def _scores(table: pd.DataFrame) -> dict[str, float | None]:
    scores = accuracy(table)
    return {
        "mae": scores.mae,
        "rmse": scores.rmse,
        "rmae": scores.rmae,
        "bias": scores.bias,
        "coverage_pct": scores.coverage_pct,
    }


def _stored(diagnostics: Diagnostics) -> dict[str, Any]:
    return {
        "ar_lags": diagnostics.ar_lags,
        "ma_lags": diagnostics.ma_lags,
        "stable": diagnostics.stable,
        "invertible": diagnostics.invertible,
        "residuals": [
            tests
            and {
                "ljung_box_p": tests.ljung_box_p,
                "jarque_bera_p": tests.jarque_bera_p,
                "kurtosis": tests.kurtosis,
                "autocorrelation": tests.autocorrelation,
            }
            for tests in diagnostics.residuals
        ],
    }


def _accuracy_table(results: dict[str, Any]) -> pd.DataFrame:
    scores = {name: result for name, result in results.items() if result}
    table = pd.DataFrame.from_dict(scores, orient="index")
    return table.drop(columns="by_lead").rename_axis("series")


def _forecasts(tables: dict[str, pd.DataFrame], currency: str, synthetic: bool) -> pd.DataFrame:
    """The forecasts alone, so that the file depends on nothing from the days that they are for."""
    names = {
        "price": f"price_{{}}{currency.lower()}_mwh",
        "temperature": "temp_{}c",
        "sun": "ghi_{}w_m2",
    }
    columns = {
        names[name].format(infix): table[column]
        for column, infix in (("expected", ""), ("low", "q10_"), ("high", "q90_"))
        for name, table in tables.items()
    }
    frame = pd.DataFrame(columns).reset_index()
    return frame.assign(price_source="synthetic") if synthetic else frame


def _verdict(results: dict[str, Any]) -> list[str]:
    price, temperature = results["price"], results["temperature"]
    text = f"A day ahead, the price is off by {price['mae']:.1f} {price['unit']} on average"
    if price["rmae"] is not None:
        text += f", which is {100 * price['rmae']:.0f} % of the error of last week's prices"
    return [
        text + (f". The temperature is off by {temperature['mae']:.2f} K." if temperature else ".")
    ]


def _sections(
    results: dict[str, Any],
    tables: dict[str, pd.DataFrame],
    diagnostics: Diagnostics | None,
    timezone: str,
) -> list[Section]:
    rows = [
        [
            f"{name.capitalize()}, {result['unit']}",
            result["model"],
            *(figure(result[score], "{:.2f}") for score in ("mae", "rmse", "bias")),
            figure(result["rmae"], "{:.3f}"),
            figure(result["coverage_pct"], "{:.0f} %"),
        ]
        for name, result in results.items()
        if result
    ]
    text = (
        "Each local day is forecast from the data before its start. rMAE is relative to the price "
        "a week earlier, and to the weather a day earlier. The interval should cover 80 %."
    )
    columns = ["", "Model", "MAE", "RMSE", "Bias", "rMAE", "Covered"]
    parts = [Section("Accuracy", text, columns, rows)]
    parts += [_plots(name, results[name], table, timezone) for name, table in tables.items()]
    return [*parts, _diagnostics(diagnostics)] if diagnostics else parts


def _plots(name: str, result: dict[str, Any], table: pd.DataFrame, timezone: str) -> Section:
    by_lead = pd.DataFrame(result["by_lead"]).query("lead_h <= 24").set_index("lead_h")
    local = charts.stamps(pd.DatetimeIndex(table.index).tz_convert(timezone))
    errors = {"MAE": by_lead["mae"], "RMSE": by_lead["rmse"]}
    coverage = {"Covered": by_lead["coverage_pct"], "Aim": [80] * len(by_lead)}
    leads = by_lead.index.tolist()
    unit = "°C" if name == "temperature" else result["unit"]
    return Section(
        name.capitalize(),
        "The first two weeks are in view. Drag to zoom in, and double-click to see it all.",
        figures=[
            charts.forecast_band(local, table, unit),
            charts.lines(leads, errors, "Hours ahead", f"Error, {result['unit']}"),
            charts.lines(leads, coverage, "Hours ahead", "In the 80 % interval, %"),
        ],
    )


def _diagnostics(diagnostics: Diagnostics) -> Section:
    tested = {
        name: tests
        for name, tests in zip(("Price", "Temperature"), diagnostics.residuals, strict=True)
        if tests
    }
    correlations = {name: tests.autocorrelation for name, tests in tested.items()}
    return Section(
        "The last VARMA",
        f"AR lags {diagnostics.ar_lags} and MA lags {diagnostics.ma_lags}. It is "
        f"{'' if diagnostics.stable else 'not '}stable and "
        f"{'' if diagnostics.invertible else 'not '}invertible. A small p says that its residuals "
        "are correlated (Ljung–Box) or not normal (Jarque–Bera); on a year of hours, even a slight "
        "departure gives one.",
        ["Residuals", "Ljung–Box p", "Jarque–Bera p", "Kurtosis"],
        [
            [name, f"{t.ljung_box_p:.3f}", f"{t.jarque_bera_p:.3f}", f"{t.kurtosis:.1f}"]
            for name, t in tested.items()
        ],
        [charts.lines(list(range(1, 49)), correlations, "Lag, h", "Autocorrelation")],
        detail=True,
    )


def own_archive(scenario: Scenario) -> str:
    """Return heatshift's own forecasts of each hour of the period, as CSV for `data.forecasts`."""
    inputs, horizon_h = load_inputs(scenario), scenario.control.horizon_h
    models = make_models(scenario.forecast, inputs.truth, scenario.forecast_error.seed)
    forecaster = models.forecaster(horizon_h)
    issues_s = np.arange(inputs.span.start_s, inputs.span.end_s, HOUR_S)
    with single_threaded_blas():
        values = issue_hourly(forecaster, inputs.truth, issues_s, horizon_h + 1)
    valid_s = issues_s[:, None] // HOUR_S * HOUR_S + HOUR_S * np.arange(horizon_h + 1)
    names: tuple[str, ...] = f"price_{scenario.tariff.currency.lower()}_kwh", "temp_c", "ghi_w_m2"
    names += "temp_q10_c", "ghi_q10_w_m2"
    columns = dict(zip(names, values.reshape(-1, len(names)).T, strict=True))
    return archive_csv(np.repeat(issues_s, horizon_h + 1), valid_s.ravel(), columns)
