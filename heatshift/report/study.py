"""What every study returns: a result that can be tabulated, plotted and saved."""

from dataclasses import dataclass, field
from functools import cached_property
from pathlib import Path
from typing import Any

import pandas as pd
import plotly.graph_objects as go

from building.comfort import HOURS_PER_YEAR
from heatshift.io.atomic_write import write_files
from heatshift.report.assumptions import assumptions
from heatshift.report.charts import Figure, plotly_figure
from heatshift.report.page import notebook_html, render
from heatshift.report.saving import csv_text, json_text, without_formulas
from heatshift.scenario.model import Scenario

FORMAT_VERSION = 1
A_YEAR_H = 360 * 24
"""A period at least this long [h] counts as a whole year."""


@dataclass(frozen=True)
class Section:
    """A part of a study's page.

    Attributes
    ----------
    heading, text
        Its title, and the sentences under it.
    columns, rows
        Its table, formatted for reading.
    figures
        Its charts.
    detail
        Whether only the page shows it, and not the terminal or a notebook.
    """

    heading: str
    text: str = ""
    columns: list[str] = field(default_factory=list)
    rows: list[list[str]] = field(default_factory=list)
    figures: list[Figure] = field(default_factory=list)
    detail: bool = False


@dataclass(frozen=True, kw_only=True, eq=False, repr=False)
class StudyResult:
    """The outcome of a study. In a notebook it shows its verdict and main tables.

    Attributes
    ----------
    title : str
        The study's name.
    scenario : Scenario
        What was studied. After `identify`, the scenario with the fitted house.
    period : str
        The period covered, in words.
    verdict : list of str
        The outcome in a few sentences.
    tables : dict of str to DataFrame
        What `save` writes, by the name of each CSV file.
    results : dict
        The study's own part of `to_dict`.
    synthetic_prices : bool
        Whether the prices are those of the built-in year.
    notices : list of str
        What was assumed.
    warnings : list of str
        What went worse than it should.
    failures : list of str
        The runs that failed, each with its cause. The rest of the study stands without them.
    reused_runs : int
        How many runs were taken from the cache.
    sections : list of Section
        The parts of the page.
    simulated : bool
        Whether the scenario's house was simulated, so that the page describes it.
    assumptions : list of (str, str)
        The terms and explanations that the page lists otherwise.
    main_table : DataFrame or None
        The source of `table`, where that is not the first of `tables`.
    """

    title: str
    scenario: Scenario
    period: str
    verdict: list[str]
    sections: list[Section]
    results: dict[str, Any]
    tables: dict[str, pd.DataFrame]
    synthetic_prices: bool
    notices: list[str]
    simulated: bool = True
    assumptions: list[tuple[str, str]] = field(default_factory=list)
    warnings: list[str] = field(default_factory=list)
    failures: list[str] = field(default_factory=list)
    reused_runs: int = 0
    main_table: pd.DataFrame | None = None

    @cached_property
    def table(self) -> pd.DataFrame:
        """The main table, whose rows each study describes. A missing value is NaN."""
        table = next(iter(self.tables.values())) if self.main_table is None else self.main_table
        return table.astype({name: float for name in table if table[name].isna().all()})

    @property
    def figures(self) -> list[go.Figure]:
        """The page's charts, in its order, as plotly figures."""
        return [plotly_figure(figure) for section in self.sections for figure in section.figures]

    @property
    def heading(self) -> str:
        """The study, the scenario and the period in one line."""
        return f"{self.title}: {self.scenario.name}, {self.period}"

    @property
    def main_sections(self) -> list[Section]:
        """The sections whose tables the terminal and a notebook show."""
        return [section for section in self.sections if section.rows and not section.detail]

    def to_dict(self) -> dict[str, Any]:
        """Return what `--json` prints and summary.json holds."""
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
        """Write `tables` as CSV files, summary.json and report.html: all of them, or none.

        Parameters
        ----------
        folder
            It is made if it does not exist. After `identify` it also gets scenario.toml.

        Raises
        ------
        HeatshiftError
            If the folder cannot be written to.
        """
        write_files(Path(folder), self._files())

    def _files(self) -> dict[str, str]:
        rows = assumptions(self.scenario) if self.simulated else self.assumptions
        html = render("study.html", name=self.scenario.name, study=self, assumptions=rows)
        files = {n: csv_text(without_formulas(t), index=False) for n, t in self.tables.items()}
        return files | {"summary.json": json_text(self.to_dict()), "report.html": html}

    def __repr__(self) -> str:
        failed = f", {len(self.failures)} failed" if self.failures else ""
        return f"<StudyResult {self.heading!r}: {len(self.table)} rows{failed}>"

    def _repr_html_(self) -> str:
        tables = [(f"{s.heading}. {s.text}", s.columns, s.rows) for s in self.main_sections]
        warnings = self.failures + self.warnings
        return notebook_html(self.heading, self.verdict, tables, warnings, self.notices)


def to_a_year(hours: float, warnings: list[str]) -> float:
    """Return the factor from a period's sums to a year's. A leap year is one year.

    Parameters
    ----------
    hours
        The period's length [h].
    warnings
        It gets a warning if the period is shorter than a year.
    """
    if hours < A_YEAR_H:
        warnings.append(
            f"The {hours:,.0f} hours of this period are scaled to a year as if all days were "
            "alike. Savings differ much from season to season, so run a whole year."
        )
    return HOURS_PER_YEAR / hours if abs(hours - HOURS_PER_YEAR) > 24 else 1.0
