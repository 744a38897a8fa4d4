"""`heatshift heat-pumps`."""

import json
from typing import Annotated

from typer import Argument, Option

from heatshift.cli import options as o

_CREDIT = "Heat Pump Keymark data of March 2021, through hplib, CC BY 4.0."


def heat_pumps(
    words: Annotated[
        list[str] | None, Argument(metavar="[WORDS]...", help="A maker, a model or a part of one.")
    ] = None,
    limit: Annotated[int, Option(metavar="N", help="The most units to list.")] = 20,
    as_json: o.Json = False,
) -> None:
    """Search the heat pumps that heat_pump.model can name."""
    from heatshift.cli import terminal
    from heatshift.scenario import heat_pump_models

    table = heat_pump_models.heat_pumps(" ".join(words or ()), limit)
    total, rows = table.attrs["total"], json.loads(table.to_json(orient="records"))
    if as_json:
        terminal.print_json({"heat_pumps": rows, "total": total, "credit": _CREDIT})
        return
    show = terminal.console().print
    if not rows:
        show("No name is like that. Give heat_pump.points from the data sheet.", soft_wrap=True)
        return
    if not rows[0]["is_match"]:
        show("No name has all these words. The nearest are:")
    terminal.print_table(
        ["Model", "Compressor", "At", "Capacity", "COP"],
        (
            [row["model"], row["compressor"], row["point"]]
            + (
                ["refused", ""]
                if row["problem"]
                else [f"{row['capacity_kw']:.1f} kW", f"{row['cop']:.2f}"]
            )
            for row in rows
        ),
    )
    if total > len(rows):
        show(f"These are {len(rows)} of {total}. Add words, or raise --limit.")
    if usable := [row["model"] for row in rows if row["is_match"] and not row["problem"]]:
        example = json.dumps(usable[0], ensure_ascii=False)
        show(f"To use one, write under [heat_pump]: model = {example}", soft_wrap=True)
    show(f"Reconstructed from the {_CREDIT}", soft_wrap=True)
