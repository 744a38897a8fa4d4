"""What a user can say about a file that the file does not say itself."""

from dataclasses import dataclass
from typing import Literal

Role = Literal[
    "price", "weather", "pv", "household", "hot_water", "inputs", "demand", "wind", "source"
]


@dataclass(frozen=True, kw_only=True)
class ReadOptions:
    """Options for reading a file: the keys in [data], or the flags of `heatshift data`."""

    role: Role | None = None
    """What the file is wanted for. None takes whatever it holds."""
    zone: str | None = None
    """Which bidding zone, station or location, of a file that has several."""
    column: str | None = None
    unit: str | None = None
    ghi_column: str | None = None
    timezone: str | None = None
    """The time zone of timestamps that carry none."""
    date_order: Literal["day-first", "month-first"] | None = None
    decimal: Literal["point", "comma"] | None = None
    all_in: bool | None = None
    """Whether prices include fees and tax, in place of what the file suggests."""
    price_gap_h: float | None = None
    """The longest gap in the prices that is filled [h], in place of the usual one."""
    currency: str = "EUR"
    """The currency to take, of a file that has several."""
    country: str = "DE"
    local_zone: str | None = None
    """The time zone of a column named local_time."""

    def how_to_set(self, name: str, example: str) -> str:
        """Return the flag that sets an option to `example`, for an error message."""
        if self.role is None:
            return f"--{name.replace('_', '-')} {example}"
        return f"--set {self.key(name)}={example}"

    def key(self, name: str) -> str:
        """Return the scenario's key for one of these options, such as data.weather_unit."""
        is_prefixed = name in ("zone", "column", "unit") and self.role != "price"
        return f"data.{self.role}_{name}" if is_prefixed else f"data.{name}"
