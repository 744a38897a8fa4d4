"""Time and memory of `heatshift simulate` over ZeroMQ. With `decade`, of ten years too."""

import statistics
import sys
import tempfile

import pandas as pd
from common import files, header, measure, row

REPEATS = 3


def decade(folder: str) -> list[str]:
    """2012 to 2017, and then its first years again, with one year as history."""
    options = ["--start=2013-01-01T00:00Z", "--days=3652"]
    for kind, paths in files(*range(2012, 2018)).items():
        table = pd.concat(map(pd.read_csv, paths * 2))
        table["time"] = pd.date_range("2012-01-01", periods=len(table), freq="h", tz="UTC")
        table.to_csv(f"{folder}/{kind}.csv", index=False)
        options.append(f"--{kind}={folder}/{kind}.csv")
    return options


def main() -> None:
    data = [f"--{kind}={path}" for kind, paths in files(2023).items() for path in paths]
    header("Run", "Median time", "Peak memory")
    with tempfile.TemporaryDirectory() as out:
        cases = {
            "2023 alone": [[*data, "--no-baseline"]] * REPEATS,
            "With baseline and report": [[*data, "--out", out]] * REPEATS,
        }
        if "decade" in sys.argv:
            cases["Ten years alone"] = [[*decade(out), "--no-baseline"]]
        for name, runs in cases.items():
            seconds, megabytes = zip(*(measure(["simulate", *run]) for run in runs), strict=True)
            row(name, f"{statistics.median(seconds):.0f} s", f"{max(megabytes):.0f} MB")
    seconds, megabytes = zip(*(measure(["--help"]) for _ in range(REPEATS)), strict=True)
    row("`--help`", f"{statistics.median(seconds):.1f} s", "")


if __name__ == "__main__":
    main()
