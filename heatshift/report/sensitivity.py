"""The sentences, tables and curves of the sensitivity study."""

from typing import Any

from heatshift.report import charts
from heatshift.report.wording import money
from heatshift.simulation.score import Score
from heatshift.studies.study import Section

KINDS = ("price", "temperature", "sun")

Row = dict[str, Any]


def _unit(kind: str, currency: str) -> str:
    return {"price": f"{currency}/kWh", "temperature": "K", "sun": "of a clear sky"}[kind]


def verdict(rows: list[Row], perfect: Score, baseline: Score) -> list[str]:
    currency, attainable = perfect.currency, baseline.net_cost - perfect.net_cost
    if attainable <= 0.01:
        return ["Even perfect foresight saves nothing here, so forecasts have nothing to lose."]
    first = f"Perfect foresight saves {money(attainable, currency)} against the tuned heating curve"
    today = next((r for r in rows if r["varied"] == "scale" and r["level"] == 1), None)
    kept = (
        today and f", and the real forecasts keep {today['saving_share_pct']['mean']:.0f} % of that"
    )
    sentences = [f"{first}{kept or ''}."]
    own = sorted((r for r in rows if r["varied"] == "own"), key=lambda r: -r["extra_cost"]["mean"])
    if own and own[0]["extra_cost"]["low"] <= 0:
        sentences.append("No one kind of error costs this house clearly more than nothing.")
    elif own:
        worst, others = own[0], own[1:]
        rest = " and ".join(
            f"{money(r['extra_cost']['mean'], currency)} for {r['kind']}" for r in others
        )
        close = others and others[0]["extra_cost"]["high"] > worst["extra_cost"]["low"]
        sentences.append(
            f"For this house the {worst['kind']} forecast's errors matter most: they cost "
            f"{money(worst['extra_cost']['mean'], currency)}{rest and f', against {rest}'}."
            + (" The first two are within each other's intervals." if close else "")
        )
    return sentences


def sections(rows: list[Row], perfect: Score, baseline: Score, limit_kh: float) -> list[Section]:
    currency = perfect.currency
    columns = ["Error", f"Net cost, {currency}", "Share of saving, %", "Too cold, K·h"]
    zero = {"level": 0.0, "extra_cost": dict.fromkeys(("mean", "low", "high"), 0.0)}
    zero["too_cold_kh"] = dict.fromkeys(("mean", "low", "high"), perfect.too_cold_kh)

    def curves(points: list[Row], label: str) -> list[charts.Figure]:
        points = sorted(points, key=lambda row: row["level"])
        levels = [row["level"] for row in points]
        return [
            charts.with_intervals(levels, [row[name] for row in points], label, title, colour)
            for name, title, colour in (
                ("extra_cost", f"Extra cost, {currency}", charts.COLOURS[0]),
                ("too_cold_kh", "Too cold, K·h", charts.COLOURS[1]),
            )
            if len(points) > 1
        ]

    real = [row for row in rows if row["varied"] in ("scale", "own")]
    parts = [
        Section(
            "The real forecaster's errors",
            f"Brackets and bars are 95 % intervals. The tuned heating curve costs "
            f"{money(baseline.net_cost, currency)}, and the comfort limit is {limit_kh:.1f} K·h.",
            columns,
            [_cells(row, currency) for row in real],
            curves([row for row in real if row["varied"] == "scale"], "Factor on all errors"),
        )
    ]
    for kind in KINDS:
        if added := [row for row in rows if row["kind"] == kind and row not in real]:
            figures = [
                figure
                for varied in ("size", "bias")
                for figure in curves(
                    [zero, *(row for row in added if row["varied"] == varied)],
                    f"{varied.capitalize()}, {_unit(kind, currency)}",
                )
            ]
            text = "All else is known perfectly. Errors last about 12 h unless stated."
            cells = [_cells(row, currency) for row in added]
            parts.append(Section(f"Errors added to the {kind}", text, columns, cells, figures))
    return parts


def _cells(row: Row, currency: str) -> list[str]:
    def interval(name: str, decimals: int) -> str:
        if not row[name]:
            return "–"
        mean, low, high = (f"{round(v, decimals) + 0:,.{decimals}f}" for v in row[name].values())
        return f"{mean} ({low} to {high})"

    kind, level = row["kind"], row["level"]
    if row["varied"] in ("size", "bias"):
        label = f"{row['varied']} {level:g} {_unit(kind, currency)}"
    else:
        label = {
            "scale": f"all × {level:g}",
            "own": f"{kind} alone",
            "persistence_h": f"typical size, lasting {level:g} h",
        }[row["varied"]]
    return [
        label,
        interval("net_cost", 2),
        interval("saving_share_pct", 0),
        interval("too_cold_kh", 1),
    ]
