"""A PV system. It takes no orders, so to plant and plan it is a time series beside the load."""

from typing import ClassVar

from pydantic import Field

from building.device import Device, Line, Sensor, Total


class Pv(Device):
    """The PV system."""

    kwp: float = Field(
        0.0, ge=0, le=500, description="Peak power; 0 for none. With data.pv, the first guess."
    )
    tilt_deg: float = Field(30.0, ge=0, le=90, description="0 is flat.")
    azimuth_deg: float | None = Field(
        None,
        ge=0,
        le=360,
        description="0 is north, 90 east, 180 south, 270 west. Unset: towards the equator.",
    )
    losses_pct: float = Field(14.0, ge=0, le=90, description="Inverter, cables, dirt and shade.")
    curtails: bool = Field(
        False, description="Whether the inverter stops its export while that has a negative price."
    )
    export_limit_kw: float | None = Field(
        None, ge=0, le=500, description="It curtails what the home would export beyond this."
    )

    title: ClassVar = "PV"
    size_key: ClassVar = "kwp"
    sensors: ClassVar = {"pv_meter_kwh": Sensor("pv_kwh", grid_sign=-1)}
    scores: ClassVar = {"pv_kwh": Total("PV", after="Heat per electricity (SPF)")}
    lines: ClassVar = (Line("pv_kwh", "Home, kW", "PV", "#edae49"),)

    def description(self) -> str:
        """Return its parameters in words."""
        facing = "the equator" if self.azimuth_deg is None else f"{self.azimuth_deg:g}°"
        limit = (
            "" if self.export_limit_kw is None else f"; export up to {self.export_limit_kw:g} kW"
        )
        return (
            f"{self.kwp:g} kWp, tilted {self.tilt_deg:g}° towards {facing}, modelled "
            f"from the weather{', and curtailed at a negative price' * self.curtails}{limit}"
        )
