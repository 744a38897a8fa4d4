"""What the benchmarks share: the real data, and a Markdown table."""

import os
import sys
from pathlib import Path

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


def header(*names: str) -> None:
    row(*names)
    print("|" + "---|" * len(names))


def row(*cells: object) -> None:
    print("| " + " | ".join(map(str, cells)) + " |", flush=True)
