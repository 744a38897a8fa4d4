"""Tables and summaries as the text of CSV and JSON files."""

import json
from typing import Any

import pandas as pd


def without_formulas(table: pd.DataFrame) -> pd.DataFrame:
    """A table in which text that a spreadsheet would run as a formula starts with an apostrophe."""

    def cell(value: Any) -> Any:
        return (
            f"'{value}" if isinstance(value, str) and value.lstrip()[:1] in set("=+-@") else value
        )

    texts = table.select_dtypes(["object", "str"])
    return table.assign(**{name: texts[name].map(cell) for name in texts.columns})


def csv_text(table: pd.DataFrame, index: bool = True) -> str:
    """A table as CSV, with floats to eight decimals and times in UTC."""
    rounded = table.round(dict.fromkeys(table.select_dtypes("float").columns, 8))
    return rounded.to_csv(index=index, date_format="%Y-%m-%dT%H:%M:%SZ", lineterminator="\n")


def json_text(content: dict[str, Any]) -> str:
    """Strict JSON, which has no NaN."""
    return json.dumps(content, indent=2, allow_nan=False) + "\n"
