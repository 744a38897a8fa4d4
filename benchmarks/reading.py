"""Time and memory to read prices and a meter's log, beside pandas on the same file."""

import sys
import tempfile
import time
from contextlib import suppress
from pathlib import Path

import numpy as np
import pandas as pd
from common import header, measure, row

from heatshift import HeatshiftError
from heatshift.io.files import read_power, read_prices
from heatshift.io.options import ReadOptions
from heatshift.io.table import MAX_ROWS

LIMIT_S, LIMIT_MB = 3, 500
REPEATS = 3
SMARD_ZONES = ["Deutschland/Luxemburg", *(f"Zone {number}" for number in range(16))]


def write(path: Path, years: int, as_smard: bool) -> None:
    times = pd.date_range("2015-01-01", periods=years * 35_064, freq="15min", tz="Europe/Berlin")
    prices = np.random.default_rng(0).normal(100, 60, len(times)).round(2)
    if as_smard:
        stamps, texts = times.strftime("%d.%m.%Y %H:%M"), [f"{p:.2f}" for p in prices]
        names = ";".join(f"{zone} [€/MWh] Originalauflösungen" for zone in SMARD_ZONES)
        rows = (
            f"{t};{t}" + f";{p}".replace(".", ",") * 17 for t, p in zip(stamps, texts, strict=True)
        )
        path.write_text("\n".join([f"Datum von;Datum bis;{names}", *rows]), "utf-8-sig")
    else:
        table = pd.DataFrame({"time": times.tz_convert("UTC"), "price_eur_mwh": prices})
        table.to_csv(path, index=False, date_format="%Y-%m-%dT%H:%M:%SZ")


def with_pandas(path: Path, as_smard: bool) -> None:
    """Told the dialect, and checking nothing."""
    if as_smard:
        table = pd.read_csv(path, sep=";", decimal=",", usecols=[0, 2])
        local = pd.to_datetime(table.iloc[:, 0], format="%d.%m.%Y %H:%M")
        local.dt.tz_localize("Europe/Berlin", ambiguous="infer")
    else:
        pd.to_datetime(pd.read_csv(path)["time"], format="ISO8601")


def best_s(work, *arguments) -> float:
    seconds = []
    for _ in range(REPEATS):
        started = time.perf_counter()
        work(*arguments)
        seconds.append(time.perf_counter() - started)
    return min(seconds)


def minutes() -> None:
    """A household's power each minute, and then a file with more rows than are taken."""
    header("Minutes of", "Rows", "`heatshift data`", "Times pandas'", "Its peak memory")
    costs = {}
    with tempfile.TemporaryDirectory() as folder:
        path = Path(folder, "meter.csv")
        for years in (0.01, 1, 5, 10, 12):
            times = np.datetime64("2014-01-01T00:00:00") + 60 * np.arange(int(years * 525_960))
            watts = np.random.default_rng(0).integers(100, 3000, len(times))
            table = pd.DataFrame({"time": np.datetime_as_string(times, timezone="UTC")})
            table.assign(household_w=watts).to_csv(path, index=False)
            if len(times) > MAX_ROWS:
                started = time.perf_counter()
                with suppress(HeatshiftError):
                    read_power([path], ReadOptions(role="household"), [])
                    sys.exit("A file with too many rows was read.")
                refused_s = time.perf_counter() - started
                row(f"{years:g} years", f"{len(times):,}", f"refused in {refused_s:.1f} s", "", "")
                continue
            seconds, megabytes = costs[years] = np.array(measure(["data", str(path)]))
            ratio = seconds / best_s(with_pandas, path, False)
            cells = f"{seconds:.1f} s", f"{ratio:.1f}", f"{megabytes:.0f} MB"
            if years >= 1:
                row(f"{years:g} years", f"{len(times):,}", *cells)
    if (costs[10] - costs[0.01] > 2.5 * (costs[5] - costs[0.01])).any() or refused_s > LIMIT_S:
        sys.exit("Not linear, or not refused at once.")


def main() -> None:
    header("File", "1 year", "10 years", "Times pandas'", "`heatshift data`", "Its peak memory")
    for name, as_smard in (("Clean CSV", False), ("SMARD, 17 zones", True)):
        with tempfile.TemporaryDirectory() as folder:
            path, seconds = Path(folder, "prices.csv"), {}
            for years in (1, 10):
                write(path, years, as_smard)
                seconds[years] = best_s(read_prices, [path], ReadOptions(role="price"), [])
            ratio = seconds[10] / best_s(with_pandas, path, as_smard)
            command_s, megabytes = measure(["data", str(path)])
        cells = (f"{value:.2f} s" for value in seconds.values())
        row(name, *cells, f"{ratio:.1f}", f"{command_s:.1f} s", f"{megabytes:.0f} MB")
        if seconds[10] > min(LIMIT_S, 15 * seconds[1]) or megabytes > LIMIT_MB:
            sys.exit(f"Over {LIMIT_S} s or {LIMIT_MB} MB, or not linear.")


if __name__ == "__main__":
    main()
    minutes()
