"""What every study returns."""

from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

import pandas as pd

from building.comfort import HOURS_PER_YEAR
from heatshift.io.atomic_write import write_files
from heatshift.report.assumptions import assumptions
from heatshift.report.charts import Figure
from heatshift.report.page import render
from heatshift.report.saving import csv_text, json_text, without_formulas
from heatshift.scenario.model import Scenario

FORMAT_VERSION = 1
A_YEAR_H = 360 * 24


@dataclass(frozen=True)
class Section:
    """A part of a page. The terminal shows its table, if it is not marked as a detail."""

    heading: str
    text: str = ""
    columns: list[str] = field(default_factory=list)
    rows: list[list[str]] = field(default_factory=list)
    figures: list[Figure] = field(default_factory=list)
    detail: bool = False


@dataclass(frozen=True, kw_only=True, eq=False)
class StudyResult:
    title: str
    scenario: Scenario
    period: str
    verdict: list[str]
    sections: list[Section]
    results: dict[str, Any]
    tables: dict[str, pd.DataFrame]
    """By the name of the CSV file that each goes to."""
    synthetic_prices: bool
    notices: list[str]
    simulated: bool = True
    """Whether the house plays a part, so that the page should describe it."""
    assumptions: list[tuple[str, str]] = field(default_factory=list)
    """What the page says otherwise."""
    warnings: list[str] = field(default_factory=list)
    failures: list[str] = field(default_factory=list)

    def to_dict(self) -> dict[str, Any]:
        return {
            **self.results,
            "verdict": " ".join(self.verdict),
            "failures": self.failures,
            "format_version": FORMAT_VERSION,
            "synthetic_prices": self.synthetic_prices,
            "notices": self.notices,
            "warnings": self.warnings,
            "scenario": self.scenario.model_dump(mode="json", include=self.scenario.read_sections),
        }

    def save(self, folder: str | Path) -> None:
        """Write the tables, summary.json and report.html: all of them, or none."""
        rows = assumptions(self.scenario) if self.simulated else self.assumptions
        html = render("study.html", name=self.scenario.name, study=self, assumptions=rows)
        files = {n: csv_text(without_formulas(t), index=False) for n, t in self.tables.items()}
        files |= {"summary.json": json_text(self.to_dict()), "report.html": html}
        write_files(Path(folder), files)


def to_a_year(hours: float, warnings: list[str]) -> float:
    """The factor from a period's sums to a year's. A leap year is one year."""
    if hours < A_YEAR_H:
        warnings.append(
            f"The {hours:,.0f} hours of this period are scaled to a year as if all days were "
            "alike. Savings differ much from season to season, so run a whole year."
        )
    return HOURS_PER_YEAR / hours if abs(hours - HOURS_PER_YEAR) > 24 else 1.0
