"""Time and memory to read quarter-hour prices, beside pandas on the same file."""

import sys
import tempfile
import time
from pathlib import Path

import numpy as np
import pandas as pd
from common import header, measure, row

from heatshift.io.files import read_prices
from heatshift.io.options import ReadOptions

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
