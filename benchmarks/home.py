"""Whole homes. Name any of `presets`, `interfaces` and `quarters`; default: all."""

import json
import sys
import tempfile
from pathlib import Path

from common import DATA, files, header, measure, row, scores

from heatshift import Score, load_scenario
from heatshift.simulation.metrics import heating_saving_pct
from heatshift.studies.jobs import JobMaker

YEARS = (2015, 2022, 2023)
LIMIT_S, LIMIT_MB = 240, 800


def maker(preset: str, year: int) -> JobMaker:
    return JobMaker(load_scenario(preset, {"data": files(year)}))


def comparison(ours, curve) -> list[str]:
    hot_water = [f"{s.hot_water_short_kh:.1f}" for s in (curve, ours) if s.hot_water_kwh]
    return [
        *(f"{score.net_cost:.2f}" for score in (curve, ours)),
        f"{heating_saving_pct(ours, curve):.1f} %",
        f"{curve.too_cold_kh:.1f} / {ours.too_cold_kh:.1f}",
        " / ".join(hot_water),
        str(ours.fallback_steps),
    ]


COLUMNS = (
    "Curve, €",
    "Economic, €",
    "Saving on heating",
    "Room, K·h",
    "Hot water, K·h",
    "Fallbacks",
)


def presets() -> None:
    header("Preset", "Year", *COLUMNS)
    cases = [
        (preset, year) for preset in ("old-house", "family-home", "sg-ready") for year in YEARS
    ]
    jobs = [maker(*case)({}) for case in cases]
    found = scores([*jobs, *(job.baseline() for job in jobs)])
    for case, ours, curve in zip(cases, found, found[len(jobs) :], strict=False):
        row(*case, *comparison(ours, curve))
    for case, ours, curve in zip(cases, found, found[len(jobs) :], strict=False):
        worse = (ours.hot_water_short_kh or 0) > (curve.hot_water_short_kh or 0)
        if ours.net_cost >= curve.net_cost or ours.too_cold_kh > 20 or worse:
            sys.exit(f"{case} is dearer than its baseline, too cold, or worse in hot water.")


def interfaces() -> None:
    """The price saving is what `economic` gains on `least-electricity` through one interface."""
    names, make = ("power", "temperature", "sg_ready"), maker("standard-house", 2023)
    jobs = [
        make({"unit.accepts": name, "control.strategy": strategy})
        for name in names
        for strategy in ("economic", "least-electricity")
    ]
    *found, curve = scores([*jobs, jobs[0].baseline()])
    pairs = list(zip(found[::2], found[1::2], strict=True))
    savings = [(curve.net_cost - e.net_cost, blind.net_cost - e.net_cost) for e, blind in pairs]
    header("Interface", "Net cost, €", "Saving, €", "Kept", "Price saving, €", "Kept", "Room, K·h")
    for name, (ours, _), pair in zip(names, pairs, savings, strict=True):
        cells = [(f"{s:.2f}", f"{s / full:.0%}") for s, full in zip(pair, savings[0], strict=True)]
        row(name, f"{ours.net_cost:.2f}", *cells[0], *cells[1], f"{ours.too_cold_kh:.1f}")


def quarters() -> None:
    """`heatshift simulate family-home` at 15 minutes, over ZeroMQ, with baseline and report."""
    header("Period", *COLUMNS, "Time", "Peak memory")
    last_quarter = {
        "prices": [DATA / "prices_de_2025q4_15min.csv"],
        "weather": [DATA / "weather_frankfurt_2025q4.csv"],
    }
    for period, data in (("October to December 2025", last_quarter), ("2023", files(2023))):
        flags = [f"--{kind}={path}" for kind, paths in data.items() for path in paths]
        with tempfile.TemporaryDirectory() as out:
            command = ["simulate", "family-home", "--step-minutes=15", *flags, "--out", out]
            seconds, megabytes = measure(command)
            summary = json.loads(Path(out, "summary.json").read_text("utf-8"))
        ours, curve = (Score(**summary[name]) for name in ("result", "baseline"))
        row(period, *comparison(ours, curve), f"{seconds:.0f} s", f"{megabytes:.0f} MB")
    if seconds > LIMIT_S or megabytes > LIMIT_MB:
        sys.exit(f"Over the limit of {LIMIT_S} s and {LIMIT_MB} MB.")


if __name__ == "__main__":
    tables = {"presets": presets, "interfaces": interfaces, "quarters": quarters}
    for name in sys.argv[1:] or tables:
        tables[name]()
        print()
