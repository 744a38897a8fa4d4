"""What the benchmarks share: the real data, the runner, a timed command, and a Markdown table."""

import os
import subprocess
import sys
import tempfile
import time
from contextlib import suppress
from pathlib import Path

import psutil

from heatshift import Score
from heatshift.studies.energy_system.inputs import load_study
from heatshift.studies.jobs import RunJob, score_of
from heatshift.studies.runner import ResultCache, Runner, choose_backend

DATA = Path(os.environ.get("HEATSHIFT_DATA", Path(__file__).parents[2] / "shared" / "data"))


def files(*years: int) -> dict[str, list[Path]]:
    """Prices and weather of these years, and of the year before as history where there is one."""
    if not (DATA / f"prices_de_{years[0]}.csv").exists():
        sys.exit(f"No real data in {DATA}; docs/results.md says what to put there.")
    if (DATA / f"prices_de_{years[0] - 1}.csv").exists():
        years = (years[0] - 1, *years)
    return {
        "prices": [DATA / f"prices_de_{year}.csv" for year in years],
        "weather": [DATA / f"weather_frankfurt_{year}.csv" for year in years],
    }


def scores(jobs: list[RunJob]) -> list[Score]:
    """Run them afresh, on all cores."""
    with tempfile.TemporaryDirectory() as folder:
        outcomes = Runner(choose_backend(None, None), ResultCache(Path(folder))).run(jobs)
    return [score_of(outcome) for outcome in outcomes]


def planned(kind, study, settings: dict, folder: Path, source: str | None = None):
    """A planning study, on all cores."""
    return study(
        load_study(kind, source, settings), Runner(choose_backend(None, None), ResultCache(folder))
    )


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


def header(*names: str) -> None:
    row(*names)
    print("|" + "---|" * len(names))


def row(*cells: object) -> None:
    print("| " + " | ".join(map(str, cells)) + " |", flush=True)
