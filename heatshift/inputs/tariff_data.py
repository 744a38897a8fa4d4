"""Load the parts of a tariff that are series: kinds of day, and prices of export and fuel."""

import re
from dataclasses import replace
from pathlib import Path

import numpy as np

from building.time_windows import DAY_S, TimeGrid
from forecast.series import HOUR_S, Series
from heatshift.errors import HeatshiftError
from heatshift.inputs.period import TimeRange
from heatshift.io.dates import looks_like_a_time
from heatshift.io.files import read_price_changes, read_prices
from heatshift.io.options import ReadOptions, Role
from heatshift.io.table import sheets_in, tables_in
from heatshift.io.text import read_bytes
from heatshift.io.timestamps import TimestampParser, utc_text, with_clock
from heatshift.scenario.model import Scenario
from heatshift.tariff.schedule import TariffData


def read_tariff_data(scenario: Scenario, notices: list[str]) -> TariffData:
    """Read `data.day_kinds`, `data.feed_in` and `data.fuel`, or raise `HeatshiftError`."""
    data, kinds = scenario.data, dict[int, str]()
    for path in data.day_kinds:
        kinds |= _read_day_kinds(Path(str(path)), scenario.reading("price"), notices)
    if kinds and (priced := scenario.tariff.day_kinds) and not priced & set(kinds.values()):
        raise HeatshiftError(
            f"data.day_kinds has days that are {', '.join(sorted(set(kinds.values())))[:100]}, and "
            f"the tariff's windows are for {', '.join(sorted(priced))}; give each window a "
            "day_kind as the file spells it"
        )
    feed_in, fuel = (_read_prices(scenario, role, notices) for role in ("feed_in", "fuel"))
    return TariffData(kinds, feed_in, fuel)


def _read_prices(scenario: Scenario, role: Role, notices: list[str]) -> Series | None:
    if not (paths := getattr(scenario.data, role)):
        return None
    options = replace(scenario.reading(role), role="price", prefix=f"{role}_")
    if role == "fuel":
        return read_price_changes(paths, options, notices)
    return read_prices(paths, options, notices).per_kwh


def load_tariff_data(
    scenario: Scenario, temp_c: Series, span: TimeRange, notices: list[str]
) -> TariffData:
    """Return the tariff's series for a run. Without a file, the coldest days get their kinds.

    Raises
    ------
    HeatshiftError
        If a file is faulty or too short, or the kinds of day come from nowhere.
    """
    found, tariff = read_tariff_data(scenario, notices), scenario.tariff
    for key, series in (("feed_in", found.feed_in_per_kwh), ("fuel", found.fuel_per_kwh)):
        lasts = series and (key == "fuel" or span.end_s <= series.end_s)  # a last price holds on
        if series and not (series.start_s <= span.start_s and lasts):
            raise HeatshiftError(
                f"data.{key} covers {utc_text(series.start_s)} to {utc_text(series.end_s)}, and "
                f"the run {utc_text(span.start_s)} to {utc_text(span.end_s)}; add prices, or set "
                "run.start and run.days"
            )
    if not tariff.day_kinds:
        return replace(found, day_kinds={})
    if found.day_kinds:
        days = np.unique(TimeGrid.of(scenario.site.zone, span.start_s, span.end_s, HOUR_S).day)
        if lacking := [day for day in days.tolist() if day not in found.day_kinds]:
            notices.append(
                f"data.day_kinds lacks {len(lacking)} of the run's days, from "
                f"{np.datetime64(lacking[0], 'D')} on. They are billed as days of no kind."
            )
        return found
    if not tariff.coldest_days:
        raise HeatshiftError(
            "the tariff has windows with a day_kind, and nothing says which day is of which kind; "
            "give data.day_kinds, or tariff.coldest_days"
        )
    notices.append(
        "The kinds of day are made up from the coldest days. For real ones, give data.day_kinds."
    )
    return replace(found, day_kinds=_coldest_days(scenario, temp_c))


def _coldest_days(scenario: Scenario, temp_c: Series) -> dict[int, str]:
    """Give each calendar year's coldest days their kinds, pro rata for part of a year."""
    zone, kinds = scenario.site.zone, dict[int, str]()
    grid = TimeGrid.of(zone, temp_c.start_s, temp_c.end_s, temp_c.step_s)
    days, which = np.unique(grid.day, return_inverse=True)
    mean_c = np.bincount(which, temp_c.values) / np.bincount(which)
    years = days.astype("datetime64[D]").astype("datetime64[Y]")
    for year in np.unique(years):
        whole = np.arange(*(y.astype("datetime64[D]").astype(int) for y in (year, year + 1)))
        noons = TimeGrid(whole * DAY_S + DAY_S // 2, whole * DAY_S + DAY_S // 2, zone)
        for rule in scenario.tariff.coldest_days:
            eligible = whole[rule.covers(noons)]
            known = np.flatnonzero(np.isin(days, eligible))
            free = [d for d in days[known[mean_c[known].argsort()]].tolist() if d not in kinds]
            count = round(rule.count * len(known) / max(len(eligible), 1))
            kinds |= dict.fromkeys(free[:count], rule.day_kind)
    return dict.fromkeys(days.tolist(), "") | kinds


def _read_day_kinds(path: Path, options: ReadOptions, notices: list[str]) -> dict[int, str]:
    for table in tables_in(str(path), sheets_in(str(path), read_bytes(path))):
        if any(map(looks_like_a_time, table.names)):  # it has no header
            table = replace(table, names=[""] * len(table.names), start=0)
        row = next((row for row in table.head if any(map(looks_like_a_time, row))), [])
        dated = [place for place, cell in enumerate(row) if looks_like_a_time(cell)]
        if dated and (
            words := [p for p, cell in enumerate(row) if re.fullmatch(r"[^\W\d]+", cell)]
        ):
            cells = table.take([dated[0], words[-1]])
            rows = with_clock(table, cells, TimestampParser((dated[0],)), options, notices)
            kinds = (
                rows[words[-1]]
                .str.strip()
                .str.casefold()
                .groupby(rows["clock_s"].astype(int) // DAY_S)
            )
            if (kinds.nunique() > 1).any():
                day = np.datetime64(int(kinds.nunique().sort_values().index[-1]), "D")
                raise HeatshiftError(f"{path} gives {day} two kinds; remove one")
            return dict(kinds.first())
    raise HeatshiftError(f"{path}: found no dates beside words; write rows like 2025-01-13,red")
