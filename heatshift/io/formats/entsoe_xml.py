"""ENTSO-E's document of day-ahead prices (A44), turned into a table."""

import io
import re
from collections.abc import Iterator
from datetime import datetime
from xml.etree.ElementTree import Element, ParseError, iterparse

import pandas as pd

from forecast.series import HOUR_S
from heatshift.errors import HeatshiftError, NoDataError
from heatshift.io.bidding_zones import zone_code
from heatshift.io.layout import Field, Layout
from heatshift.io.table import MAX_ROWS, Table, too_many_rows
from heatshift.io.timestamps import TimestampParser
from heatshift.io.units import unit_in

MAX_DEPTH = 20
_SEQUENCE = "classificationSequence_AttributeInstanceComponent.position"
_DAY_AHEAD = "A01"

Row = tuple[int, str, int, str, str]


def xml_layout(origin: str, text: str) -> Layout:
    """Parse an A44 document into a table with one row for each interval, zone and auction."""
    if re.search(r"<!(DOCTYPE|ENTITY)", text, re.IGNORECASE):
        raise HeatshiftError(
            f"{origin} declares a DOCTYPE or entities, which no file of prices does; "
            "if it is a web page, download the data itself"
        )
    rows: list[Row] = []
    units, reasons = set(), []
    try:
        for element in _children(origin, text):
            if element.tag == "Reason":
                reasons.append((element.findtext("text") or "")[:300])
            elif element.tag == "TimeSeries" and _is_day_ahead(element):
                parts = (
                    element.findtext(f"{n}_Unit.name", "") for n in ("currency", "price_Measure")
                )
                units.add("/".join(part.strip() for part in parts))
                _add_rows(origin, element, rows)
    except (ParseError, ValueError, ZeroDivisionError) as error:
        raise HeatshiftError(f"{origin} is damaged ({error}); download it again") from None
    if reasons and not rows:
        kind = NoDataError if "no matching data" in reasons[0].lower() else HeatshiftError
        raise kind(f"{origin} holds no prices. ENTSO-E says: {reasons[0]}")
    if len(units) != 1 or not rows:
        raise HeatshiftError(
            f"{origin} is XML, but not ENTSO-E's day-ahead prices in one currency (document A44)"
        )
    frame = pd.DataFrame(rows, columns=["time", "price", "end", "zone", "sequence"])
    # Unlabelled quarter hours that overlap hourly prices are the second auction's.
    is_hour = frame["end"] - frame["time"] == HOUR_S
    overlaps = is_hour.groupby([frame["time"] // HOUR_S, frame["zone"]]).transform("any")
    frame.loc[overlaps & ~is_hour & (frame["sequence"] == ""), "sequence"] = "2"
    fields = {"price": Field(1, unit_in(units.pop(), "price"))}
    parser = TimestampParser((0,), end=2)
    return Layout("ENTSO-E XML", Table.of(origin, frame), parser, fields, 3, 4)


def _children(origin: str, text: str) -> Iterator[Element]:
    """Yield the root's children one at a time, without the namespace, whose version changes."""
    depth = 0
    for event, element in iterparse(io.StringIO(text), ("start", "end")):
        depth += 1 if event == "start" else -1
        if depth > MAX_DEPTH:
            raise HeatshiftError(f"{origin} is nested too deeply for a file of prices")
        element.tag = element.tag.rpartition("}")[2]
        if (event, depth) == ("end", 1):
            yield element
            element.clear()


def _is_day_ahead(series: Element) -> bool:
    return series.findtext("contract_MarketAgreement.type", _DAY_AHEAD).strip() == _DAY_AHEAD


def _add_rows(origin: str, series: Element, rows: list[Row]) -> None:
    zone = zone_code(series.findtext("in_Domain.mRID", ""))
    sequence = series.findtext(_SEQUENCE, "").strip()
    repeats = series.findtext("curveType", "").strip() == "A03"
    for period in series.iterfind("Period"):
        edges = (period.findtext(f"timeInterval/{edge}", "").strip() for edge in ("start", "end"))
        start_s, end_s = (int(datetime.fromisoformat(edge).timestamp()) for edge in edges)
        resolution = period.findtext("resolution", "").strip().replace("PT1H", "PT60M")
        minutes = int(resolution.removeprefix("PT").removesuffix("M"))
        if len(rows) + (count := (end_s - start_s) // (60 * minutes)) > MAX_ROWS:
            raise too_many_rows(origin)
        given = {
            int(p.findtext("position", "")): p.findtext("price.amount", "")
            for p in period.iterfind("Point")
        }
        if given and not 1 <= min(given) <= max(given) <= count:
            raise ValueError("a point lies outside its period")
        price = ""
        for position in range(count):
            # Curve A03 leaves out a point that equals the one before, even at the period's end.
            price = given.get(position + 1, price if repeats else "")
            time_s = start_s + 60 * minutes * position
            rows.append((time_s, price, time_s + 60 * minutes, zone, sequence))
