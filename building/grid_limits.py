"""Limits on electric power, from the grid connection and from the grid operator."""

from pydantic import Field

from building.parameters import Parameters
from building.symbolic import Array
from building.time_windows import MAX_WINDOWS, TimeGrid, Window, scheduled_values

NO_LIMIT_KW = 1e4
"""A finite power that stands for no limit [kW]."""


class GridLimits(Parameters):
    """Limits on electric power."""

    import_limit_kw: float | None = Field(
        None,
        gt=0,
        le=5000,
        description="The most that the whole home may draw. The heating gives way to the "
        "household, until the room is 1 K too cold. Unset: no limit.",
    )
    blocked: tuple[Window, ...] = Field(
        (), max_length=MAX_WINDOWS, description="Windows in which the heating gets no power."
    )
    dimmed: tuple[Window, ...] = Field(
        (), max_length=MAX_WINDOWS, description="Windows in which it gets dimmed_kw (§14a EnWG)."
    )
    dimmed_kw: float = Field(
        4.2, ge=0, le=1000, description="For compressor and elements together, when dimmed."
    )
    dimming_is_announced: bool = Field(
        False, description="Whether plans know those windows beforehand, as they know blocks."
    )

    @property
    def limits_power(self) -> bool:
        """Whether any limit is set."""
        return bool(self.import_limit_kw or self.blocked or self.dimmed)

    @property
    def announced(self) -> "GridLimits":
        """The limits that are known before they apply."""
        return self if self.dimming_is_announced else self.model_copy(update={"dimmed": ()})

    def unit_limit_kw(self, calendar: TimeGrid) -> Array:
        """Return the electric power that the grid operator allows the heating at each instant [kW].

        A block takes precedence over dimming. Outside all windows the value is `NO_LIMIT_KW`.
        """
        limits = [*((w, self.dimmed_kw) for w in self.dimmed), *((w, 0.0) for w in self.blocked)]
        return scheduled_values(calendar, NO_LIMIT_KW, limits)
