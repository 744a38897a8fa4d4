"""Time and memory of `heatshift simulate` on 2023, over ZeroMQ, with baseline and report."""

import statistics
import sys
import tempfile

from common import files, header, measure, row

LIMIT_S, LIMIT_MB = 60, 600
REPEATS = 3


def main() -> None:
    data = [f"--{kind}={path}" for kind, paths in files(2023).items() for path in paths]
    with tempfile.TemporaryDirectory() as out:
        runs = [measure(["simulate", *data, "--out", out]) for _ in range(REPEATS)]
    seconds, megabytes = zip(*runs, strict=True)
    header("Run", "Median time", "Slowest", "Peak memory")
    median_s = statistics.median(seconds)
    row("2023", f"{median_s:.0f} s", f"{max(seconds):.0f} s", f"{max(megabytes):.0f} MB")
    if median_s > LIMIT_S or max(megabytes) > LIMIT_MB:
        sys.exit(f"Over the limit of {LIMIT_S} s and {LIMIT_MB} MB.")


if __name__ == "__main__":
    main()
