"""What `simulate` and `compare` return: runs that can be tabulated, plotted and saved."""

import re
from abc import ABC, abstractmethod
from dataclasses import asdict, dataclass
from pathlib import Path
from typing import Any

import pandas as pd
import plotly.graph_objects as go

from heatshift.io.atomic_write import write_files
from heatshift.report.charts import plotly_figure
from heatshift.report.page import notebook_html
from heatshift.report.saving import csv_text, json_text
from heatshift.scenario.model import Scenario
from heatshift.simulation import page, run_charts, wording
from heatshift.simulation.metrics import heating_saving_pct, saving_pct
from heatshift.simulation.run import Run

FORMAT_VERSION = 1
_BASELINE_COLUMNS = [
    *("cost", "electricity_kwh", "heat_kwh", "zone_temp_c", "tank_temp_c"),
    *("hot_water_temp_c", "import_kwh", "export_kwh"),
]
_RULE_KEYS = (
    "warm_up_k_per_h",
    "cheap_lift_k",
    "dear_drop_k",
    "solar_lift_k",
    "hot_water_lift_k",
    "room_influence",
)
_CURVE_KEYS = ("cold_tank_temp_c", "mild_tank_temp_c", "zone_temp_c")


@dataclass(frozen=True, kw_only=True, eq=False)
class _Outcome(ABC):
    scenario: Scenario
    synthetic_prices: bool
    notices: tuple[str, ...]
    warnings: tuple[str, ...]

    @property
    @abstractmethod
    def runs(self) -> list[Run]:
        """Every run, once."""

    @property
    def verdict(self) -> list[str]:
        """The outcome in a few sentences."""
        return []

    @property
    def table(self) -> pd.DataFrame:
        """The fields of `Score`, with a row for each run."""
        scores = {run.name: asdict(run.score) for run in self.runs}
        return pd.DataFrame.from_dict(scores, orient="index").rename_axis("strategy")

    def plot(self) -> "go.Figure":
        """Price, electric power and temperatures of all runs over local time.

        Returns
        -------
        plotly.graph_objects.Figure
            It shows itself in a notebook. Elsewhere, call its `show` or `write_html`.
        """
        return plotly_figure(run_charts.timeline(self.runs))

    def _repr_html_(self) -> str:
        runs = self.runs
        return notebook_html(
            f"{self.scenario.name}, {wording.period(runs[0])}",
            self.verdict,
            [("", ["", *map(wording.title, runs)], wording.score_rows(runs))],
            self.warnings,
            self.notices,
        )

    def _context(self) -> dict[str, Any]:
        times = self.runs[0].trace.index
        end = times[-1] + pd.Timedelta(seconds=self.scenario.step_s)
        return {
            "format_version": FORMAT_VERSION,
            "start": f"{times[0]:%Y-%m-%dT%H:%M:%SZ}",
            "end": f"{end:%Y-%m-%dT%H:%M:%SZ}",
            "tariff": self.scenario.tariff.formula(),
            "synthetic_prices": self.synthetic_prices,
            "notices": list(self.notices),
            "warnings": list(self.warnings),
            "runs": {
                run.name: {"strategy": run.strategy, "forecaster": run.forecaster}
                for run in self.runs
            },
            "scenario": self.scenario.model_dump(mode="json"),
        }

    def _save(
        self, folder: str | Path, traces: dict[str, pd.DataFrame], summary: dict[str, Any]
    ) -> None:
        html = page.report_html(self.scenario, self.runs, self.verdict, self.warnings, self.notices)
        files = {name: csv_text(trace) for name, trace in traces.items()}
        write_files(Path(folder), files | {"summary.json": json_text(summary), "report.html": html})


@dataclass(frozen=True, kw_only=True, eq=False)
class Simulation(_Outcome):
    """One strategy beside two references: the tuned heating curve, and the unit left alone.

    Attributes
    ----------
    result : Run
        The strategy's run.
    baseline : Run or None
        The tuned heating curve's, unless it was left out.
    left_alone : Run or None
        That of the unit on its own settings, likewise.
    scenario : Scenario
        What was simulated.
    synthetic_prices : bool
        Whether the prices are those of the built-in year.
    notices : tuple of str
        What was assumed.
    warnings : tuple of str
        What went worse than it should.
    """

    result: Run
    baseline: Run | None
    left_alone: Run | None = None

    @property
    def runs(self) -> list[Run]:
        """The strategy's run, and the references that are other runs."""
        return list(
            dict.fromkeys(run for run in (self.result, self.baseline, self.left_alone) if run)
        )

    @property
    def verdict(self) -> list[str]:
        """Cost and comfort in a few sentences."""
        trial = [self.result.trial.sentence] if self.result.trial else []
        return trial + wording.verdict(self.result, self.baseline, self.left_alone)

    @property
    def trace(self) -> pd.DataFrame:
        """The strategy's trace: a row for each control step, indexed by its start in UTC."""
        return self.result.trace

    @property
    def saving_pct(self) -> float | None:
        """The saving in net cost against the baseline [%]; None if that is missing or free."""
        return saving_pct(self.result.score, self.baseline.score) if self.baseline else None

    @property
    def heating_saving_pct(self) -> float | None:
        """The same saving, as a share of what heating adds to the home's bill [%]."""
        return heating_saving_pct(self.result.score, self.baseline.score) if self.baseline else None

    @property
    def left_alone_saving_pct(self) -> float | None:
        """The saving in net cost against the unit left alone [%]."""
        return saving_pct(self.result.score, self.left_alone.score) if self.left_alone else None

    def to_dict(self) -> dict[str, Any]:
        """What `--json` prints and summary.json holds."""
        baseline = self.baseline
        return {
            "result": asdict(self.result.score),
            "baseline": asdict(baseline.score) if baseline else None,
            "saving_pct": self.saving_pct,
            "heating_saving_pct": self.heating_saving_pct,
            "left_alone": asdict(self.left_alone.score) if self.left_alone else None,
            "left_alone_saving_pct": self.left_alone_saving_pct,
            "baseline_curve": _picked(baseline and baseline.curve, _CURVE_KEYS),
            "baseline_programme": _picked(baseline and baseline.programme, _RULE_KEYS),
            "refits": list(self.result.refits),
            "trial": self.result.trial and self.result.trial.to_json(),
            **self._context(),
        }

    def save(self, folder: str | Path) -> None:
        """Write trace.csv, summary.json and report.html: all of them, or none.

        Parameters
        ----------
        folder
            It is made if it does not exist.
        """
        trace = self.trace
        for prefix, run in (("baseline_", self.baseline), ("left_alone_", self.left_alone)):
            if run:
                trace = trace.join(run.trace.filter(_BASELINE_COLUMNS).add_prefix(prefix))
        self._save(folder, {"trace.csv": trace}, self.to_dict())


@dataclass(frozen=True, kw_only=True, eq=False)
class Comparison(_Outcome):
    """Several strategies on the same house and data.

    Attributes
    ----------
    strategies : dict of str to Run
        The runs by their names, in the order given.
    scenario : Scenario
        What was simulated.
    synthetic_prices : bool
        Whether the prices are those of the built-in year.
    notices : tuple of str
        What was assumed.
    warnings : tuple of str
        What went worse than it should.
    """

    strategies: dict[str, Run]

    @property
    def runs(self) -> list[Run]:
        """The runs, in the order given."""
        return list(self.strategies.values())

    def to_dict(self) -> dict[str, Any]:
        """What `--json` prints and summary.json holds."""
        return {
            "strategies": {name: asdict(run.score) for name, run in self.strategies.items()},
            **self._context(),
        }

    def save(self, folder: str | Path) -> None:
        """Write trace-NAME.csv for each run, summary.json and report.html: all, or none.

        Parameters
        ----------
        folder
            It is made if it does not exist. In a file's name, whatever is not a letter, digit or
            hyphen becomes an underscore, and names that would then be alike are numbered.
        """
        traces: dict[str, pd.DataFrame] = {}
        for number, (name, run) in enumerate(self.strategies.items(), start=1):
            stem = "trace-" + re.sub(r"[^\w-]", "_", name)[:60]
            while f"{stem}.csv".casefold() in map(str.casefold, traces):
                stem += f"-{number}"
            traces[f"{stem}.csv"] = run.trace
        self._save(folder, traces, self.to_dict())


def _picked(settings: object, keys: tuple[str, ...]) -> dict[str, float] | None:
    return {key: getattr(settings, key) for key in keys} if settings else None
