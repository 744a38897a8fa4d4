"""Run a strategy and both references on each home of a population."""

from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from typing import Any

from building.onboard_control import Interface
from heatshift.errors import HeatshiftError
from heatshift.inputs.loading import InputData
from heatshift.scenario.model import Scenario
from heatshift.scenario.notices import scenario_notices
from heatshift.simulation.metrics import Score, saving_pct
from heatshift.studies.jobs import JobMaker, RunJob, score_of
from heatshift.studies.population.homes import DrawnHome, SeedSet, draw_home
from heatshift.studies.runner import Failure, Runner
from mpc import ControlSettings


@dataclass(frozen=True)
class Design:
    """Which homes are run, and how.

    Attributes
    ----------
    base, seeds, interface, settings, devices
        As for `draw_home`.
    count
        The number of homes.
    """

    base: Scenario
    seeds: SeedSet
    interface: Interface
    settings: Mapping[str, Any]
    count: int
    devices: tuple[str, ...] = ()

    @property
    def main_reference(self) -> str:
        """The reference that the strategy must beat.

        Through power or temperature a controller replaces the unit's curve, so it must beat the
        best curve. Through the others it can only shift the curve that is there.
        """
        return "curve" if self.interface in ("power", "temperature") else "left-alone"


@dataclass
class HomeOutcome:
    """What the runs of one home gave.

    Attributes
    ----------
    number
        The home's number.
    home
        The home, or None if it was not a valid scenario.
    limit_kh
        The cold that is allowed over the period [K·h].
    scores
        The score of each run that finished, under "strategy" and the references' names.
    warnings, errors
        What went worse than it should, and why runs are missing.
    """

    number: int
    home: DrawnHome | None = None
    limit_kh: float = 0.0
    scores: dict[str, Score] = field(default_factory=dict)
    warnings: list[str] = field(default_factory=list)
    errors: list[str] = field(default_factory=list)

    def saving_pct(self, reference: str) -> float | None:
        """Return the strategy's saving against a reference [%], if both ran and it cost money."""
        ours, theirs = self.scores.get("strategy"), self.scores.get(reference)
        return saving_pct(ours, theirs) if ours and theirs else None

    def starts_ratio(self, reference: str) -> float | None:
        """Return the strategy's compressor starts over a reference's, if that had any."""
        ours, theirs = self.scores.get("strategy"), self.scores.get(reference)
        return (ours.starts or 0) / theirs.starts if ours and theirs and theirs.starts else None

    def excess_cold_kh(self, reference: str) -> float:
        """Return the strategy's cold beyond both the limit and a reference's cold [K·h]."""
        ours, theirs = self.scores.get("strategy"), self.scores.get(reference)
        excused_kh = max(self.limit_kh, theirs.too_cold_kh if theirs else 0.0)
        return max(ours.too_cold_kh - excused_kh, 0.0) if ours else 0.0


def run_homes(design: Design, runner: Runner) -> tuple[list[HomeOutcome], InputData]:
    """Run every home. One that is not a valid scenario, or whose run fails, spares the others.

    Returns
    -------
    outcomes : list of HomeOutcome
        The worst first: those that failed, then those with excess cold by its amount, then the
        rest by their saving against the main reference.
    inputs : InputData
        One home's data, without its own notices. It has synthetic prices if any home has.

    Raises
    ------
    HeatshiftError
        If no home can be set up, as when the data cannot be read.
    """
    outcomes = [HomeOutcome(number) for number in range(1, design.count + 1)]
    runs: list[tuple[HomeOutcome, str, RunJob]] = []
    for outcome in outcomes:
        runner.progress("Drawing homes", (outcome.number - 1) / design.count)
        try:
            runs += [(outcome, name, job) for name, job in _jobs(design, outcome).items()]
        except HeatshiftError as error:
            outcome.errors.append(str(error))
    if not runs:
        raise HeatshiftError(outcomes[0].errors[0])
    runner.progress("Drawing homes", 1.0)

    for (outcome, name, _), result in zip(runs, runner.run([job for *_, job in runs]), strict=True):
        if isinstance(result, Failure):
            outcome.errors.append(f"{name}: {result.message}")
        else:
            outcome.scores[name] = score_of(result)
            outcome.warnings += [w for w in result["warnings"] if w not in outcome.warnings]

    def rank(outcome: HomeOutcome) -> tuple[bool, float, float]:
        reference = design.main_reference
        saving = outcome.saving_pct(reference) or 0.0
        return not outcome.errors, -outcome.excess_cold_kh(reference), saving

    job = max((job for *_, job in runs), key=lambda job: job.inputs.synthetic_prices)
    inputs, own = job.inputs, scenario_notices(job.scenario)
    shared = tuple(notice for notice in inputs.notices if notice not in own)
    return sorted(outcomes, key=rank), replace(inputs, notices=shared)


def _jobs(design: Design, outcome: HomeOutcome) -> dict[str, RunJob]:
    """Draw the outcome's home, and return its runs."""
    outcome.home = draw_home(
        outcome.number, design.seeds, design.interface, design.base, design.settings, design.devices
    )
    job = JobMaker(outcome.home.scenario)({})
    outcome.limit_kh = job.scenario.comfort.too_cold_limit_kh(job.inputs.span.hours)
    curve = job.baseline()
    alone = curve.scenario.model_copy(update={"control": ControlSettings(strategy="left-alone")})
    return {"strategy": job, "curve": curve, "left-alone": RunJob(alone, job.inputs)}
