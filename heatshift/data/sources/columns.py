"""What the descriptions of several sources have in common."""

import re
from dataclasses import replace

from heatshift.data.layout import Field, Layout, one_column
from heatshift.data.options import Options
from heatshift.data.table import Table
from heatshift.data.units import price_unit, unit_in

_ZONES = {
    r"utc|gmt(?![+-]\d)": "UTC",
    r"ces?t|mes?z": "Europe/Berlin",
    r"ees?t": "Europe/Helsinki",
    r"wet|bst": "Europe/London",
}


def zone_in(name: str) -> str | int | None:
    """The time zone that a column's name states, as "MTU (CET/CEST)" and time_utc do."""
    name = name.casefold()
    if found := re.search(r"(?:utc|gmt)\s*([+-]\d\d?)(?::?(\d\d))?", name):
        return 3600 * int(found[1]) + 60 * int(found[1][0] + (found[2] or "0"))
    stated = (
        zone for word, zone in _ZONES.items() if re.search(rf"(?<![a-z])({word})(?![a-z])", name)
    )
    return "UTC" if name.endswith("utc") else next(stated, None)


def price(table: Table, places: list[int], options: Options, unit: str | None = None) -> Field:
    """Of several currencies, the tariff's is taken."""
    units = {place: price_unit(table.names[place]) for place in places}
    ours = [place for place, u in units.items() if u and u.currency == options.currency]
    place = one_column(table, ours or places, "the price", options)
    return Field(place, unit_in(table.names[place], "price") or unit)


def with_fields(layout: Layout, **fields: Field | None) -> Layout:
    return replace(layout, fields={name: f for name, f in fields.items() if f is not None})


def optional(
    table: Table, quantity: str, unit: str, *patterns: str, ends_interval: bool = False
) -> Field | None:
    """The first column that fits, in the unit that its name states, or else the usual one."""
    if (place := table.first(*patterns)) is None:
        return None
    return Field(place, unit_in(table.names[place], quantity) or unit, ends_interval)
