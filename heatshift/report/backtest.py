"""The sentences, tables and plots of a backtest."""

from typing import Any

import pandas as pd

from forecast.diagnostics import Diagnostics
from heatshift.report import charts
from heatshift.report.wording import figure
from heatshift.studies.study import Section


def verdict(results: dict[str, Any]) -> list[str]:
    price, temperature = results["price"], results["temperature"]
    text = f"A day ahead, the price is off by {price['mae']:.1f} {price['unit']} on average"
    if price["rmae"] is not None:
        text += f", which is {100 * price['rmae']:.0f} % of the error of last week's prices"
    return [
        text + (f". The temperature is off by {temperature['mae']:.2f} K." if temperature else ".")
    ]


def sections(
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
