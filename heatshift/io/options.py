"""What a user can say about a file that the file does not say itself."""

from dataclasses import dataclass
from typing import Literal

Role = Literal[
    "price",
    "weather",
    "pv",
    "household",
    "hot_water",
    "inputs",
    "demand",
    "wind",
    "source",
    "feed_in",
    "fuel",
    "forecasts",
]
Stamps = Literal["start", "end", "change"]
_IN_THE_FILE = {
    "zone": "a file that has no other",
    "column": "a file that has no other",
    "unit": "the unit in the column's name",
    "stamps": 'a time column named "start" or "end"',
}
ROLE_OPTIONS = tuple(_IN_THE_FILE)
"""The options that each role has keys of its own for."""


@dataclass(frozen=True, kw_only=True)
class ReadOptions:
    """Options for reading a file: the keys in [data], or the flags of `heatshift data`."""

    role: Role | None = None
    """What the file is wanted for. None takes whatever it holds."""
    prefix: str | None = None
    """What its own keys in [data] begin with, if not with the role."""
    zone: str | None = None
    """Which bidding zone, station or location, of a file that has several."""
    column: str | None = None
    unit: str | None = None
    stamps: Stamps | None = None
    """Whether a stamp starts its value's interval, ends it, or marks a change of the value."""
    ghi_column: str | None = None
    timezone: str | None = None
    """The time zone of timestamps that carry none."""
    date_order: Literal["day-first", "month-first"] | None = None
    decimal: Literal["point", "comma"] | None = None
    all_in: bool | None = None
    """Whether prices include fees and tax, in place of what the file suggests."""
    price_gap_h: float | None = None
    """The longest gap in the prices that is filled [h], in place of the usual one."""
    meter_gap_h: float | None = None
    """Likewise for PV, the household and hot water."""
    currency: str = "EUR"
    """The currency to take, of a file that has several."""
    country: str = "DE"
    local_zone: str | None = None
    """The time zone of a column named local_time."""
    without_keys: frozenset[str] = frozenset()
    """The options that have no key in this role, so that the file must settle them."""

    def how_to_set(self, name: str, example: str) -> str:
        """Return the flag that sets an option to `example`, for an error message."""
        if self.role is None:
            return f"--{name.replace('_', '-')} {example}"
        if name in self.without_keys:
            return _IN_THE_FILE[name]
        return f"--set {self.key(name)}={example}"

    def key(self, name: str) -> str:
        """Return the scenario's key for one of these options, such as data.weather_unit."""
        prefix = self.prefix or ("" if self.role == "price" else f"{self.role}_")
        return f"data.{prefix * (name in ROLE_OPTIONS)}{name}"
