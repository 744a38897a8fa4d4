"""Time and memory of `heatshift simulate` on 2023, over ZeroMQ, with baseline and report."""

import statistics
import subprocess
import sys
import tempfile
import time
from contextlib import suppress

import psutil
from common import files, header, row

LIMIT_S, LIMIT_MB = 60, 600
REPEATS = 3


def measure(arguments: list[str]) -> tuple[float, float]:
    """Wall time, and the peak of the summed resident memory of the command and its plant."""
    started, peak = time.perf_counter(), 0
    command = [sys.executable, "-m", "heatshift", *arguments]
    process = psutil.Popen(command, stdout=subprocess.DEVNULL, stderr=subprocess.DEVNULL)
    while process.poll() is None:
        with suppress(psutil.Error):
            family = [process, *process.children(recursive=True)]
            peak = max(peak, sum(member.memory_info().rss for member in family))
        time.sleep(0.1)
    if process.returncode:
        sys.exit(f"{' '.join(command)} failed")
    return time.perf_counter() - started, peak / 1e6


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
