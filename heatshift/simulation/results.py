"""What a simulation returns."""

from dataclasses import asdict, dataclass
from pathlib import Path
from typing import Any

import pandas as pd

from building.heating_curve import HeatingCurve
from heatshift.scenario.model import Scenario
from heatshift.simulation.score import Score, heating_saving_pct, saving_pct
from mpc.programme import Programme

FORMAT_VERSION = 1

_MONTHLY = ["cost", "electricity_kwh", "heat_kwh", "too_cold_kh", "too_warm_kh"]


@dataclass(frozen=True, kw_only=True, eq=False)
class Run:
    """One strategy over the period."""

    scenario: Scenario
    score: Score
    trace: pd.DataFrame
    """A row a step, indexed by its start in UTC."""
    curve: HeatingCurve | None = None
    """The setting that tuning found, for the `curve` strategy."""
    programme: Programme | None = None
    """And that of its time switches."""
    refits: tuple[dict[str, Any], ...] = ()
    """Each model that was fitted on the way, and whether it was adopted."""

    @property
    def strategy(self) -> str:
        return self.scenario.control.strategy

    @property
    def monthly(self) -> pd.DataFrame:
        """Sums for each local month. An hour that overhangs a UTC year joins its neighbour."""
        times = pd.DatetimeIndex(self.trace.index)
        utc = times.tz_localize(None).to_numpy()
        local = times.tz_convert(self.scenario.site.zone).tz_localize(None).to_numpy()
        months = pd.PeriodIndex(local.clip(utc[0], utc[-1]), freq="M", name="month")
        return self.trace[_MONTHLY].groupby(months).sum(min_count=1)


@dataclass(frozen=True, kw_only=True, eq=False)
class _Outcome:
    scenario: Scenario
    synthetic_prices: bool
    notices: tuple[str, ...]
    """What was assumed."""
    warnings: tuple[str, ...]
    """What went worse than it should."""

    def _context(self, run: Run) -> dict[str, Any]:
        start = run.trace.index[0]
        end = run.trace.index[-1] + pd.Timedelta(seconds=self.scenario.step_s)
        return {
            "format_version": FORMAT_VERSION,
            "start": f"{start:%Y-%m-%dT%H:%M:%SZ}",
            "end": f"{end:%Y-%m-%dT%H:%M:%SZ}",
            "tariff": self.scenario.tariff.formula(),
            "synthetic_prices": self.synthetic_prices,
            "notices": list(self.notices),
            "warnings": list(self.warnings),
            "scenario": self.scenario.model_dump(mode="json"),
        }


@dataclass(frozen=True, kw_only=True, eq=False)
class Simulation(_Outcome):
    """A strategy beside the tuned heating curve."""

    result: Run
    baseline: Run | None

    @property
    def trace(self) -> pd.DataFrame:
        return self.result.trace

    @property
    def saving_pct(self) -> float | None:
        return saving_pct(self.result.score, self.baseline.score) if self.baseline else None

    @property
    def heating_saving_pct(self) -> float | None:
        """The same saving, as a share of what heating adds to the home's bill."""
        return heating_saving_pct(self.result.score, self.baseline.score) if self.baseline else None

    def to_dict(self) -> dict[str, Any]:
        """What `--json` prints and summary.json holds."""
        curve = self.baseline and self.baseline.curve
        programme = self.baseline and self.baseline.programme
        return {
            "result": asdict(self.result.score),
            "baseline": asdict(self.baseline.score) if self.baseline else None,
            "saving_pct": self.saving_pct,
            "heating_saving_pct": self.heating_saving_pct,
            "baseline_curve": asdict(curve) if curve else None,
            "baseline_programme": asdict(programme) if programme else None,
            "refits": list(self.result.refits),
            **self._context(self.result),
        }

    def save(self, folder: str | Path) -> None:
        """Write trace.csv, summary.json and report.html: all of them, or none."""
        from heatshift.report.saving import save_simulation  # it imports this module

        save_simulation(self, Path(folder))


@dataclass(frozen=True, kw_only=True, eq=False)
class Comparison(_Outcome):
    """Several strategies on the same house and data."""

    strategies: dict[str, Run]

    @property
    def table(self) -> pd.DataFrame:
        """The scores, a row a strategy."""
        scores = {name: asdict(run.score) for name, run in self.strategies.items()}
        return pd.DataFrame.from_dict(scores, orient="index").rename_axis("strategy")

    def to_dict(self) -> dict[str, Any]:
        """What `--json` prints and summary.json holds."""
        return {
            "strategies": {name: asdict(run.score) for name, run in self.strategies.items()},
            **self._context(next(iter(self.strategies.values()))),
        }

    def save(self, folder: str | Path) -> None:
        """Write a trace for each strategy, summary.json and report.html: all of them, or none."""
        from heatshift.report.saving import save_comparison  # it imports this module

        save_comparison(self, Path(folder))
