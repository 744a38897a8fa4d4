"""The whole tree of `heatshift study district`. With `speed`, single scenarios on one core."""

import json
import sys
import tempfile
from pathlib import Path

import pandas as pd
from common import DATA, header, measure, row

COMMAND = [
    *("study", "district", "--set=district.scale_demand=true"),
    f"--prices={DATA}/prices_de_2016.csv",
    f"--weather={DATA}/weather_frankfurt_2016.csv",
    f"--demand={DATA}/district_heat_flensburg_2016.csv",
]


def whole_tree(folder: Path) -> None:
    seconds, megabytes = measure([*COMMAND, "--tree", f"--out={folder}"])
    scenarios, values = (pd.read_csv(folder / name) for name in ("scenarios.csv", "values.csv"))
    print(f"{len(scenarios)} scenarios: {seconds / 60:.0f} minutes, {megabytes:.0f} MB")
    print(scenarios.groupby(["portfolio", "year"])["gap_pct"].max().round(2))
    print(values.loc[:, :"is_proven"].round(2).to_string())


def speed(folder: Path) -> None:
    header("Portfolio", "Year", "Time", "Peak memory", "Proven gap")
    for name in "city-1", "city-2", "city-3":
        for year in "2016", "2030":
            options = [name, f"--year={year}", "--mode=flexible", "--jobs=1", f"--out={folder}"]
            seconds, megabytes = measure([*COMMAND, *options])
            gap_pct = json.loads((folder / "summary.json").read_text())["flexible"]["gap_pct"]
            row(name, year, f"{seconds:.0f} s", f"{megabytes:.0f} MB", f"{gap_pct:.2f} %")


if __name__ == "__main__":
    with tempfile.TemporaryDirectory() as name:
        (speed if "speed" in sys.argv else whole_tree)(Path(name))
