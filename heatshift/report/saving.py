"""Tables and summaries as the text of CSV and JSON files."""

import json
from typing import Any

import pandas as pd


def without_formulas(table: pd.DataFrame) -> pd.DataFrame:
    """Text that a spreadsheet would run as a formula gets an apostrophe in front."""

    def cell(value: Any) -> Any:
        return (
            f"'{value}" if isinstance(value, str) and value.lstrip()[:1] in set("=+-@") else value
        )

    texts = table.select_dtypes(["object", "str"])
    return table.assign(**{name: texts[name].map(cell) for name in texts.columns})


def csv_text(table: pd.DataFrame, index: bool = True) -> str:
    rounded = table.round(dict.fromkeys(table.select_dtypes("float").columns, 8))
    return rounded.to_csv(index=index, date_format="%Y-%m-%dT%H:%M:%SZ", lineterminator="\n")


def json_text(content: dict[str, Any]) -> str:
    return json.dumps(content, indent=2, allow_nan=False) + "\n"
