"""The forecast tables of docs/results.md: `accuracy`, `speed`, `control`, or by default all."""

import sys
import time

import pandas as pd
from common import DATA, files, header, row, scores
from threadpoolctl import threadpool_limits

import heatshift
from forecast.models.varma import VarmaFilter, fit_varma_exactly
from forecast.registry import make_models
from heatshift import load_scenario
from heatshift.inputs.loading import load_inputs
from heatshift.studies.jobs import JobMaker

EARLY = {"data": files(*range(2012, 2018)), "run": {"start": "2016-01-04", "days": 728}}
LATE = {"data": files(2022, 2023)}
MODELS = [
    ("persistence", "persistence"),
    ("felten-weber", "service"),
    ("varma", "varma"),
    ("day-ahead", "regression"),
    ("combined", "combined"),
]


def scenario(period: dict, **settings: object):
    return load_scenario(load_scenario(None, period), settings)


def backtest(period: dict, **settings: object) -> dict:
    return heatshift.backtest(scenario(period, **settings)).results


def accuracy() -> None:
    results = [
        [
            backtest(p, forecast={"price_model": price, "weather_model": weather})
            for p in (EARLY, LATE)
        ]
        for price, weather in MODELS
    ]
    inputs = DATA / "benchmark_inputs_de_2012_2017.csv"
    informed = backtest(EARLY, **{"data.inputs": inputs})["price"]

    def price_cells(price: dict) -> list[str]:
        return [f"{price['rmae']:.3f}", f"{price['mae']:.2f}", f"{price['coverage_pct']:.0f} %"]

    header("Price model", "2016–17: rMAE", "MAE", "Covered", "2023: rMAE", "MAE", "Covered")
    for (name, _), pair in zip(MODELS, results, strict=True):
        row(f"`{name}`", *(cell for result in pair for cell in price_cells(result["price"])))
    row("`combined`, with inputs", *price_cells(informed), "", "", "")
    served = [backtest(p, **{"forecast.weather_model": "service"})["price"] for p in (EARLY, LATE)]
    row("`combined`, with the weather service", *(c for r in served for c in price_cells(r)))
    published = pd.read_csv(DATA / "benchmark_forecasts_de_2016_2017.csv", index_col=0)
    prices = pd.read_csv(inputs, index_col=0)["price_eur_mwh"]
    naive_mae = (prices - prices.shift(168))[published.index].abs().mean()
    for name in ("LEAR", "DNN"):
        mae = (published[f"{name.lower()}_ensemble"] - published["price_eur_mwh"]).abs().mean()
        row(
            f"Published {name} ensemble, with inputs",
            f"{mae / naive_mae:.3f}",
            f"{mae:.2f}",
            *[""] * 4,
        )
    print()
    columns = ("MAE, K", "Covered", "Sun MAE, W/m²")
    header(
        "Weather model", f"2016–17: {columns[0]}", *columns[1:], f"2023: {columns[0]}", *columns[1:]
    )
    for (_, name), pair in zip(MODELS, results, strict=True):
        cells = [
            (
                f"{r['temperature']['mae']:.2f}",
                f"{r['temperature']['coverage_pct']:.0f} %",
                f"{r['sun']['mae']:.0f}",
            )
            for r in pair
        ]
        row(f"`{name}`", *cells[0], *cells[1])


def seconds(work, repeats: int = 1) -> float:
    started = time.perf_counter()
    for _ in range(repeats):
        work()
    return (time.perf_counter() - started) / repeats


def speed() -> None:
    chosen = scenario(LATE)
    inputs = load_inputs(chosen)
    info = inputs.truth.known_at(inputs.span.start_s)
    header("Task", "Time")
    with threadpool_limits(1):
        for name, kind in (
            ("varma", "price"),
            ("day-ahead", "price"),
            ("regression", "temperature"),
        ):
            key = "price_model" if kind == "price" else "weather_model"
            models = make_models(chosen.forecast.model_copy(update={key: name}), inputs.truth, 0)
            fit_s = seconds(lambda model=getattr(models, kind): model.predict(info, 26))  # noqa: B008
            row(f"First fit of `{name}` on a year", f"{fit_s:.2f} s")
            if name == "varma":
                varma, varma_s = models.varma, fit_s
        varma_filter = VarmaFilter(varma.model, varma.training, 26)
        update_s = seconds(lambda: varma_filter.observe(varma.training[-1]), 10_000)
        row("VARMA update for one hour", f"{1e6 * update_s:.0f} µs")
        fit_varma_exactly(varma.training[-100:], 2, 1)  # imports statsmodels
        exact_s = seconds(lambda: fit_varma_exactly(varma.training[-1008:], 2, 1))
        row(
            "statsmodels' VARMAX(2,1) on six weeks",
            f"{exact_s:.1f} s, {exact_s / varma_s:.0f} times ours on a year",
        )
    row("Backtest of 2023, with reading and plots", f"{seconds(lambda: backtest(LATE)):.0f} s")


def control() -> None:
    cases = {
        "`curve`": {"control.strategy": "curve"},
        "`bound`": {"control.strategy": "bound"},
        "Persistence": {"forecast": {"price_model": "persistence", "weather_model": "persistence"}},
        "Own forecasts": {},
        "Own forecasts, real-time prices": {"tariff.pricing": "real-time"},
        "Weather service, medium": {"forecast.weather_model": "service"},
        "Perfect foresight": {"forecast.foresight": "perfect"},
    }
    make = JobMaker(scenario(LATE, **{"plant.model": "matched"}))
    found = scores([make(case) for case in cases.values()])
    curve, bound = (score.net_cost for score in found[:2])
    header("Control", "Net cost, €", "Share of the bound's saving", "K·h too cold")
    for name, score in zip(cases, found, strict=True):
        share = 100 * (curve - score.net_cost) / (curve - bound)
        row(name, f"{score.net_cost:.2f}", f"{share:.1f} %", f"{score.too_cold_kh:.1f}")


if __name__ == "__main__":
    tables = {"accuracy": accuracy, "speed": speed, "control": control}
    for table in sys.argv[1:] or tables:
        tables[table]()
        print()
