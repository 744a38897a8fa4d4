"""The heat pump's map against the Heat Pump Keymark data: data sheets, models and part load."""

import sys

import numpy as np
import pandas as pd
from common import DATA, header, row

from building import HeatPump
from building.data_sheet import CAPACITY_GAIN_PER_K, CAPACITY_GAIN_UNTIL_C, carnot_cop
from heatshift import heat_pumps
from heatshift.io.keymark import FLOW_C, OUTDOOR_C, REFERENCE, keymark_units

LOW, MEDIUM = slice(0, 8, 2), slice(1, 8, 2)
SOURCE_C, SINK_C, HEAT_KW, COP = range(4)
TYPES = {"air": "Outdoor Air/Water", "brine": "Brine/Water", "water": "Water/Water"}


def read_sheets(table: pd.DataFrame) -> dict[str, np.ndarray]:
    """Each model's eight points, as rows of source, sink, heat and COP."""
    table = table.sort_values(["T_amb [°C]", "T_out [°C]"])
    values = table[["T_in [°C]", "T_out [°C]", "P_th [W]", "COP"]].to_numpy() / [1, 1, 1000, 1]
    groups = table.groupby("Model").indices.items()
    return {" ".join(model.split()): values[rows] for model, rows in groups if len(rows) == 8}


def distinct(table: pd.DataFrame, source: str) -> np.ndarray:
    """One sheet for each set of low-temperature points: many models share an outdoor unit."""
    sheets = read_sheets(table[table["Type"] == TYPES[source]]).values()
    return np.array(list({sheet[LOW].tobytes(): sheet for sheet in sheets}.values()))


def errors(predicted, true) -> str:
    median, high = 100 * np.quantile(np.abs(np.divide(predicted, true) - 1), [0.5, 0.9])
    return f"{median:.1f} / {high:.1f}"


def pump_of(points, source: str, **keys) -> HeatPump:
    names = ("source_c", "sink_c", "heat_kw", "cop", "load")
    points = [dict(zip(names, point, strict=False)) for point in points]
    return HeatPump(source="air" if source == "air" else "ground", points=points, **keys)


def medium_from_low(table: pd.DataFrame) -> None:
    print("\nMedium-temperature COPs from the low-temperature points: median / 90 % error in %\n")
    header("Source", "Sheets", "Refused", "At W52", "Carnot's", "At all four", "Carnot's")
    for source in TYPES:
        sheets, loaded, predicted = distinct(table, source), [], []
        for sheet in sheets:
            try:
                pump = pump_of(sheet[LOW].tolist(), source)
            except ValueError:
                continue
            loaded.append(sheet)
            predicted.append(pump.cop(sheet[MEDIUM, SOURCE_C], sheet[MEDIUM, SINK_C]))
        points = np.array(loaded)
        cop, carnot = points[..., COP], carnot_cop(points[..., SOURCE_C], points[..., SINK_C])
        scaled = cop[:, LOW] * carnot[:, MEDIUM] / carnot[:, LOW]
        ratios = np.array([predicted, scaled]) / cop[:, MEDIUM]
        cells = (errors(one, 1) for one in (*ratios[..., 0], *ratios))
        row(source, len(sheets), len(sheets) - len(loaded), *cells)


def defaults(table: pd.DataFrame) -> None:
    print(
        "\nThe default units' COPs at the median load, and the certified ones: median (10-90 %)\n"
    )
    header("Point", "Default", "Certified")
    for source in ("air", "brine"):
        sheets, pump = distinct(table, source), HeatPump(source=source.replace("brine", "ground"))
        sheets = sheets[sheets[:, 6, HEAT_KW] < 0.8 * sheets[:, 0, HEAT_KW]]  # they modulate
        sheets[..., HEAT_KW] /= sheets[:, :1, HEAT_KW]
        full_kw = pump.capacity_kw(*sheets[0, 0, :2])
        for low, median, high in np.quantile(sheets, [0.1, 0.5, 0.9], axis=0).swapaxes(0, 1):
            source_c, sink_c, share, cop = median
            ours = share * full_kw / pump.power_kw(source_c, sink_c, share * full_kw)
            point = f"{source[0].upper()}{source_c:g}/W{sink_c:g}"
            row(point, f"{ours:.2f}", f"{cop:.2f} ({low[COP]:.2f} to {high[COP]:.2f})")


def reconstruction(table: pd.DataFrame) -> None:
    print("\nModels by name, at the seven points that hplib lacks: median / 90 % error in %\n")
    header(
        "Units", "Sheets", "hplib's COP", "COP", "Map's COP", "hplib's heat", "Heat", "Heat at W34"
    )
    sheets, unknown = read_sheets(table), np.arange(8) != REFERENCE
    groups: dict[str, list[np.ndarray]] = {}
    for fits, unit in {u.fits: u for u in keymark_units() if u.model in sheets}.items():
        compressor = "on-off" if fits.is_on_off else "modulating"
        try:
            pump = pump_of(unit.points, fits.source, compressor=compressor)
        except ValueError:
            continue
        true, found = sheets[unit.model].T, np.array([point[:4] for point in unit.points]).T
        load = np.minimum(true[HEAT_KW] / pump.capacity_kw(true[SOURCE_C], FLOW_C), 1)
        cops = fits.on_plane(fits.cop_plane), found[COP], pump.cop(true[SOURCE_C], FLOW_C, load)
        heats_kw = fits.heat_kw * fits.on_plane(fits.heat_plane), found[HEAT_KW]
        ratios = np.vstack([np.array(cops) / true[COP], np.array(heats_kw) / true[HEAT_KW]])
        groups.setdefault(f"{fits.source}, {compressor}", []).append(ratios)
    for name, group in sorted(groups.items()):
        ratios = np.array(group)
        cells = [errors(ratios[:, i, unknown], 1) for i in range(5)]
        row(name, len(ratios), *cells, errors(ratios[:, -1, 0], 1))
    problems = heat_pumps(limit=None)["problem"]
    print(f"\n{(problems != '').sum()} of {len(problems)} entries are refused as implausible.")


def part_load(table: pd.DataFrame) -> None:
    """Regress −ln COP on the load x and on 1 / x, with fixed effects for unit and test point."""
    sheets = distinct(table, "air")
    rise = 1 + CAPACITY_GAIN_PER_K * (np.minimum(OUTDOOR_C, CAPACITY_GAIN_UNTIL_C) + 7)
    load = sheets[..., HEAT_KW] / (sheets[:, :1, HEAT_KW] * rise)
    values = np.stack([-np.log(sheets[..., COP]), load, 1 / load], axis=-1)
    values -= values.mean(axis=1, keepdims=True)
    values -= values.mean(axis=0, keepdims=True)
    y, x = values[..., 0], values[..., 1:]
    inverse = np.linalg.inv(np.einsum("upi,upj->ij", x, x))
    slopes = inverse @ np.einsum("upi,up->i", x, y)
    scores = np.einsum("upi,up->ui", x, y - x @ slopes)
    spreads = np.sqrt(np.diag(inverse @ scores.T @ scores @ inverse))
    print(f"\nPart load, over {len(sheets)} air sheets, with standard errors clustered by sheet\n")
    header("Quantity", "Estimate")
    for name, slope, spread in zip(
        ("Part-load gain", "Running share"), slopes, spreads, strict=True
    ):
        row(name, f"{slope:.3f} ± {spread:.3f}")
    models = table[table["Type"] == TYPES["air"]].drop_duplicates("Model")
    row("Median standby", f"{models['PSB [W]'].median():g} W")


if __name__ == "__main__":
    if not (path := DATA / "heat_pumps_keymark.csv").exists():
        sys.exit(f"No {path.name} in {DATA}; docs/heat-pumps.md says what it holds.")
    keymark = pd.read_csv(path)
    medium_from_low(keymark)
    defaults(keymark)
    reconstruction(keymark)
    part_load(keymark)
