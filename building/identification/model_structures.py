"""The candidate RC networks for identification, and their free parameters."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import NamedTuple

from building.home import Home, House
from building.rc_network import Link, RCNetwork
from building.symbolic import Expr

Values = Mapping[str, Expr]


class FreeParameter(NamedTuple):
    """The physical bounds of a parameter, and the width of its prior.

    Attributes
    ----------
    low, high
        The bounds. The prior is log-normal, or normal if `low` is 0.
    prior_std
        The prior's standard deviation: of the logarithm, or of the value if `low` is 0.
    """

    low: float
    high: float
    prior_std: float


FREE_PARAMETERS = {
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
    "unlogged_k": FreeParameter(0.0, 200.0, 30.0),
    "heat_lead": FreeParameter(0.0, 1.0, 0.5),
    "sensor_k": FreeParameter(0.005, 2.0, 1.5),
    **{f"{node}_noise_k": FreeParameter(0.01, 500.0, 2.0) for node in ("floor", "zone", "wall")},
}
"""The parameters by name.

Capacities, conductances and gains are divided by the heat loss coefficient H_za, so that the same
priors suit a house of any size.

- `loss_kw_k` is H_za [kW/K].
- `zone_h`, `floor_h`, `wall_h` and `tank_h` are heat capacities over H_za [h].
- `floor_coupling` is the conductance from floor to zone over H_za.
- `wall_inner_share` and `wall_loss_share` are those of `building.House`.
- `gains_k` is the steady temperature rise from the internal gains [K].
- `sun_k` is the steady temperature rise from an irradiance of 1 kW/m² [K].
- `unlogged_k` is the steady temperature rise from a source without a meter, while it is on [K].
- `heat_lead` is the share of a step's heat that is taken from the next row.
- `sensor_k` is the standard deviation of the measurement noise [K].
- `*_noise_k` is that of the process noise, as an hour's mean heat into a node over H_za [K].
"""
_WALL_CAPACITY_SHARE = 0.6
"""For a home that states no wall, the prior puts this share of the zone's capacity into one."""


@dataclass(frozen=True)
class Structure:
    """The topology of a candidate network. Every one has a zone node.

    Attributes
    ----------
    name
        Its name in reports.
    has_floor
        Whether the heat enters a node of its own, such as a screed, and not the zone.
    has_wall
        Whether there is a wall node between the zone and outdoors.
    loses_directly
        Whether some of the heat loss bypasses the wall.
    """

    name: str
    has_floor: bool = False
    has_wall: bool = False
    loses_directly: bool = True

    @property
    def nodes(self) -> list[str]:
        """The names of the nodes, in the order of the state vector."""
        return [*["floor"] * self.has_floor, "zone", *["wall"] * self.has_wall]

    @property
    def physical(self) -> list[str]:
        """The names of the free parameters that set capacities and conductances."""
        names = ["loss_kw_k", "zone_h", *["floor_h", "floor_coupling"] * self.has_floor]
        wall = ["wall_h", "wall_inner_share", *["wall_loss_share"] * self.loses_directly]
        return names + wall * self.has_wall

    @property
    def noises(self) -> list[str]:
        """The names of the free parameters that set measurement and process noise."""
        return ["sensor_k", *(f"{node}_noise_k" for node in self.nodes)]

    def house(self, values: Values) -> House:
        """Return the house that the values describe, unvalidated since they may be symbols."""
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
        """Return the network that parameter values describe. The heat enters its first node.

        It is the controller's network without the tank and the pipe water.
        """
        envelope, loss_kw_k = self.house(values).envelope(self.has_wall), values["loss_kw_k"]
        if not self.has_floor:
            return envelope
        return RCNetwork(
            {"floor": values["floor_h"] * loss_kw_k, **envelope.capacities_kwh_k},
            (Link("floor", "zone", values["floor_coupling"] * loss_kw_k), *envelope.links),
        )

    def values_of(self, home: Home) -> dict[str, float]:
        """Express a home in the free parameters, with its total heat capacity preserved."""
        house, emitter, loss_kw_k = home.house, home.emitter, home.house.heat_loss_kw_k
        zone_kwh_k, wall_kwh_k = house.capacity_kwh_k, house.wall_capacity_kwh_k
        floor_kwh_k = emitter.capacity_kwh_k + emitter.water_capacity_kwh_k
        zone_kwh_k += (not self.has_floor) * floor_kwh_k + (not self.has_wall) * wall_kwh_k
        if self.has_wall and not wall_kwh_k:
            zone_kwh_k, wall_kwh_k = (
                zone_kwh_k * s for s in (1 - _WALL_CAPACITY_SHARE, _WALL_CAPACITY_SHARE)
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
            "unlogged_k": 0.0,
            "heat_lead": 0.0,
            "sensor_k": 0.05,
            **{f"{node}_noise_k": 2.0 for node in ("floor", "zone", "wall")},
        }


ZONE = Structure("zone")
WALL = Structure("zone and wall", has_wall=True, loses_directly=False)
FLOOR = Structure("floor and zone", has_floor=True)
FLOOR_AND_WALL = Structure("floor, zone and wall", has_floor=True, has_wall=True)
STRUCTURES = (ZONE, WALL, FLOOR, FLOOR_AND_WALL)
"""The candidates, from the simplest to the most complex."""
