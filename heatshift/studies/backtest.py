"""The day-ahead backtest of a scenario's forecasters."""

from collections.abc import Callable
from dataclasses import asdict
from typing import Any

import pandas as pd

from forecast.backtest import accuracy, backtest
from forecast.catalogue import make_models
from forecast.diagnostics import diagnose
from heatshift.data.inputs import load_inputs
from heatshift.errors import HeatshiftError
from heatshift.report import wording
from heatshift.report.backtest import sections, verdict
from heatshift.scenario.model import Scenario
from heatshift.simulation.threads import single_threaded_blas
from heatshift.studies.study import Study

_VALUES = ["expected", "low", "high", "actual", "reference"]


def backtest_study(scenario: Scenario, progress: Callable[[str, float], None]) -> Study:
    inputs = load_inputs(scenario)
    if inputs.price_source == "tariff" and not scenario.data.prices:
        raise HeatshiftError(
            f"a {scenario.tariff.kind} tariff has no prices to forecast; add --prices FILE, "
            "or --set tariff.kind=spot for the built-in ones"
        )
    span, record, currency = inputs.span, inputs.record, scenario.tariff.currency
    models = make_models(scenario.forecast, record, scenario.forecast_error.seed)
    with single_threaded_blas():
        tables = backtest(
            record, models, span.start_s, span.end_s, lambda share: progress("Forecasting", share)
        )
    if tables["price"].empty:
        raise HeatshiftError(
            "a backtest needs data from before the day it forecasts; give more days"
        )
    tables["price"][_VALUES] *= 1000
    notices = list(inputs.notices)
    if scenario.data.prices and not scenario.data.weather:
        tables = {
            "price": tables["price"]
        }  # a typical year repeats itself, so scores would flatter
    if span.start_s - record.in_hindsight.start_s < 56 * 86_400:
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
        by_lead = [
            {"lead_h": int(str(h)), **asdict(accuracy(t))} for h, t in table.groupby("lead_h")
        ]
        scores = asdict(accuracy(table))
        results[name] = {**scores, "unit": units[name], "model": names[name], "by_lead": by_lead}
    varma = models.varma
    diagnostics = diagnose(varma.model, varma.training) if varma.model else None
    return Study(
        title="Forecast backtest",
        scenario=scenario,
        period=wording.span_text(pd.DatetimeIndex(tables["price"].index), scenario),
        verdict=verdict(results),
        sections=sections(results, tables, diagnostics, scenario.site.timezone),
        results=results | {"varma": diagnostics and asdict(diagnostics)},
        tables={"forecasts.csv": _forecasts(tables, currency, inputs.synthetic_prices)},
        synthetic_prices=inputs.synthetic_prices,
        notices=notices,
        simulated=False,
    )


def _forecasts(tables: dict[str, pd.DataFrame], currency: str, synthetic: bool) -> pd.DataFrame:
    """Forecasts alone, so that the file depends on nothing from the days that they are for."""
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
