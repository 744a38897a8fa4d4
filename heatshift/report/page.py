"""report.html: one file that opens offline."""

from collections.abc import Sequence
from typing import Any

from plotly.offline import get_plotlyjs

from heatshift.report.templating import filled_in


def render(template: str, **values: Any) -> str:
    """A page with plotly.js inside it, so that it opens offline."""
    return filled_in(template, plotly_js=get_plotlyjs(), **values)


def notebook_html(
    title: str,
    verdict: Sequence[str],
    tables: Sequence[tuple[str, Sequence[str], Sequence[Sequence[str]]]],
    warnings: Sequence[str],
    notices: Sequence[str],
) -> str:
    """A result as a notebook shows it. Each table is a caption, its headings and its rows."""
    return filled_in(
        "notebook.html",
        title=title,
        verdict=verdict,
        tables=tables,
        warnings=warnings,
        notices=notices,
    )
