"""Choose a table's columns by their names. The descriptions of all formats use these."""

import re
from collections.abc import Sequence

from heatshift.errors import HeatshiftError
from heatshift.io.layout import Field
from heatshift.io.options import ReadOptions
from heatshift.io.table import Table, normalised_name
from heatshift.io.units import price_unit, unit_in

_ZONES = {
    r"utc|gmt(?![+-]\d)": "UTC",
    r"ces?t|mes?z": "Europe/Berlin",
    r"ees?t": "Europe/Helsinki",
    r"wet|bst": "Europe/London",
}


def named_column(table: Table, wanted: str, options: ReadOptions, option: str = "column") -> int:
    """Find a column's place by its whole name, or by a part that only one name has.

    `option` is the option that the error message recommends.
    """
    key = normalised_name(wanted)
    found = [place for place, name in enumerate(table.keys) if name == key]
    found = found or [place for place, name in enumerate(table.keys) if key in name]
    if len(found) != 1:
        raise HeatshiftError(
            f"{table.origin} has {'several columns' if found else 'no column'} like {wanted[:60]}; "
            f"name one of {table.listing(found or None)} with {options.how_to_set(option, 'NAME')}"
        )
    return found[0]


def one_column(table: Table, places: Sequence[int], what: str, options: ReadOptions) -> int:
    """Return the column that the user named, or else the only one of the candidates `places`.

    `what` names the quantity in the error message.
    """
    if options.column:
        return named_column(table, options.column, options)
    if len(places) == 1:
        return places[0]
    problem = f"several columns for {what}:" if places else f"no column for {what}, only"
    raise HeatshiftError(
        f"{table.origin} has {problem} {table.listing(places or None)}; check that it is the right "
        f"file, and name one with {options.how_to_set('column', 'NAME')}, or a sum A+B or a "
        "difference A-B"
    )


def zone_in(name: str) -> str | int | None:
    """Return the time zone that a column's name states, as "MTU (CET/CEST)" and time_utc do.

    The result is a zone's name, an offset from UTC [s], or None.
    """
    name = name.casefold()
    if found := re.search(r"(?:utc|gmt)\s*([+-]\d\d?)(?::?(\d\d))?", name):
        return 3600 * int(found[1]) + 60 * int(found[1][0] + (found[2] or "0"))
    stated = (
        zone for word, zone in _ZONES.items() if re.search(rf"(?<![a-z])({word})(?![a-z])", name)
    )
    return "UTC" if name.endswith("utc") else next(stated, None)


def price_field(table: Table, places: list[int], options: ReadOptions) -> Field:
    """Choose the price among the columns `places`, preferring the tariff's currency."""
    units = {place: price_unit(table.names[place]) for place in places}
    ours = [place for place, u in units.items() if u and u.currency == options.currency]
    place = one_column(table, ours or places, "the price", options)
    return Field(place, unit_in(table.names[place], "price"))
