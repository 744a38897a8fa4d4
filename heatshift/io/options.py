"""What a user can say about a file that the file does not say itself."""

from dataclasses import dataclass
from typing import Literal

Role = Literal[
    "price", "weather", "pv", "household", "hot_water", "inputs", "demand", "wind", "source"
]


@dataclass(frozen=True, kw_only=True)
class ReadOptions:
    role: Role | None = None
    """What the file is wanted for. None takes whatever it holds."""
    zone: str | None = None
    column: str | None = None
    unit: str | None = None
    ghi_column: str | None = None
    timezone: str | None = None
    date_order: Literal["day-first", "month-first"] | None = None
    decimal: Literal["point", "comma"] | None = None
    all_in: bool | None = None
    """Whether prices include fees and tax, in place of what the file suggests."""
    currency: str = "EUR"
    """The one to take, of a file that has several."""
    country: str = "DE"
    local_zone: str | None = None
    """That of a column named local_time."""

    def how_to_set(self, name: str, example: str) -> str:
        """The remedy in a message: an option of `heatshift data`, or a key of the scenario."""
        if self.role is None:
            return f"--{name.replace('_', '-')} {example}"
        return f"--set {self.key(name)}={example}"

    def key(self, name: str) -> str:
        """Return the scenario's key for one of these options, such as data.weather_unit."""
        is_prefixed = name in ("zone", "column", "unit") and self.role != "price"
        return f"data.{self.role}_{name}" if is_prefixed else f"data.{name}"
