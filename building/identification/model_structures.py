"""The networks that are tried, and what is unknown in each."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import NamedTuple

from building.home import Home, House
from building.rc_network import Link, RCNetwork
from building.symbolic import Expr

Values = Mapping[str, Expr]


class FreeParameter(NamedTuple):
    """Physical bounds, and a prior: log-normal, or normal where the lower bound is 0."""

    low: float
    high: float
    spread: float
    """Of the logarithm, or of the value itself."""


# All but the heat loss are in proportion to it, so the priors suit a house of any size.
UNKNOWNS = {
    "loss_kw_k": FreeParameter(0.005, 10.0, 1.0),
    "zone_h": FreeParameter(0.2, 1000.0, 1.2),
    "floor_h": FreeParameter(0.05, 500.0, 0.7),
    "floor_coupling": FreeParameter(0.5, 200.0, 0.7),
    "wall_h": FreeParameter(0.5, 2000.0, 1.2),
    "wall_inner_share": FreeParameter(0.005, 0.9, 1.0),
    "wall_loss_share": FreeParameter(0.02, 1.0, 0.7),
    "tank_h": FreeParameter(0.001, 500.0, 0.7),
    "gains_k": FreeParameter(0.0, 15.0, 1.5),
    "sun_k": FreeParameter(0.0, 500.0, 40.0),
    "heat_lead": FreeParameter(0.0, 1.0, 0.5),
    "sensor_k": FreeParameter(0.005, 2.0, 1.5),
    **{f"{node}_noise_k": FreeParameter(0.01, 500.0, 2.0) for node in ("floor", "zone", "wall")},
}
"""The `_h` are capacities over the heat loss. `sun_k` is the rise that 1 kW/m² would cause.
A noise is that of an hour's mean heat into a node, over the heat loss. `heat_lead` is the share
of a step's heat that is read off the next row."""
_SHARE_IN_A_WALL = 0.6


@dataclass(frozen=True)
class Structure:
    name: str
    has_floor: bool = False
    """Whether the heat goes into a mass of its own, such as a screed, and not into the zone."""
    has_wall: bool = False
    loses_directly: bool = True
    """Whether some heat leaves without passing the wall."""

    @property
    def nodes(self) -> list[str]:
        return [*["floor"] * self.has_floor, "zone", *["wall"] * self.has_wall]

    @property
    def physical(self) -> list[str]:
        names = ["loss_kw_k", "zone_h", *["floor_h", "floor_coupling"] * self.has_floor]
        wall = ["wall_h", "wall_inner_share", *["wall_loss_share"] * self.loses_directly]
        return names + wall * self.has_wall

    @property
    def noises(self) -> list[str]:
        return ["sensor_k", *(f"{node}_noise_k" for node in self.nodes)]

    def house(self, values: Values) -> House:
        """Unchecked, since the values may be symbols."""
        loss_kw_k = values["loss_kw_k"]
        return House.model_construct(
            heat_loss_kw_k=loss_kw_k,
            capacity_kwh_k=values["zone_h"] * loss_kw_k,
            internal_gains_kw=values["gains_k"] * loss_kw_k,
            solar_aperture_m2=values["sun_k"] * loss_kw_k,
            wall_capacity_kwh_k=values["wall_h"] * loss_kw_k if self.has_wall else 0.0,
            wall_loss_share=values["wall_loss_share"] if self.loses_directly else 1.0,
            wall_inner_share=values["wall_inner_share"],
        )

    def network(self, values: Values) -> RCNetwork:
        """The controller's own, from the floor on. Heat enters its first node."""
        envelope, loss_kw_k = self.house(values).envelope(self.has_wall), values["loss_kw_k"]
        if not self.has_floor:
            return envelope
        return RCNetwork(
            {"floor": values["floor_h"] * loss_kw_k, **envelope.capacities_kwh_k},
            (Link("floor", "zone", values["floor_coupling"] * loss_kw_k), *envelope.links),
        )

    def values_of(self, home: Home) -> dict[str, float]:
        """The home in this structure, with the same mass in all."""
        house, emitter, loss_kw_k = home.house, home.emitter, home.house.heat_loss_kw_k
        zone_kwh_k, wall_kwh_k = house.capacity_kwh_k, house.wall_capacity_kwh_k
        floor_kwh_k = emitter.capacity_kwh_k + emitter.water_capacity_kwh_k
        zone_kwh_k += (not self.has_floor) * floor_kwh_k + (not self.has_wall) * wall_kwh_k
        if self.has_wall and not wall_kwh_k:
            zone_kwh_k, wall_kwh_k = (
                zone_kwh_k * s for s in (1 - _SHARE_IN_A_WALL, _SHARE_IN_A_WALL)
            )
        return {
            "loss_kw_k": loss_kw_k,
            "zone_h": zone_kwh_k / loss_kw_k,
            "floor_h": floor_kwh_k / loss_kw_k,
            "floor_coupling": emitter.to_zone_kw_k / loss_kw_k,
            "wall_h": wall_kwh_k / loss_kw_k,
            "wall_inner_share": house.wall_inner_share,
            "wall_loss_share": house.wall_loss_share,
            "tank_h": home.tank.capacity_kwh_k / loss_kw_k,
            "gains_k": house.internal_gains_kw / loss_kw_k,
            "sun_k": house.solar_aperture_m2 / loss_kw_k,
            "heat_lead": 0.0,
            "sensor_k": 0.05,
            **{f"{node}_noise_k": 2.0 for node in ("floor", "zone", "wall")},
        }


ZONE = Structure("zone")
WALL = Structure("zone and wall", has_wall=True, loses_directly=False)
FLOOR = Structure("floor and zone", has_floor=True)
FLOOR_AND_WALL = Structure("floor, zone and wall", has_floor=True, has_wall=True)
STRUCTURES = (ZONE, WALL, FLOOR, FLOOR_AND_WALL)
"""In rising order."""
