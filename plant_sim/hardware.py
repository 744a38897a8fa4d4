"""How the plant that is simulated differs from the home that the scenario describes."""

from dataclasses import dataclass
from itertools import pairwise
from typing import Self, TypeVar

import numpy as np

from building import Home
from building.network import Link, Network
from building.parameters import Parameters
from plant_sim.settings import PlantSpec

TICK_S = 300
"""The plant's own step."""

MAX_TANK_LAYERS = 4
LAYER_CONDUCTANCE_KW_K = 0.004

# The wall: the zone keeps part of its capacity, and a slower mass stands behind it.
ROOM_SHARE_OF_CAPACITY = 0.7
WALL_SHARE_OF_CAPACITY = 0.6
WALL_SHARE_OF_LOSS = 0.5
WALL_INNER_SHARE_OF_RESISTANCE = 0.1

_UNCERTAIN = {
    "house": ("heat_loss_kw_k", "capacity_kwh_k", "internal_gains_kw", "solar_aperture_m2"),
    "emitter": ("capacity_kwh_k", "to_zone_kw_k", "water_to_floor_kw_k", "max_flow_kw_k"),
    "tank": ("loss_kw_k",),
    "heat_pump": ("scale",),
}

Part = TypeVar("Part", bound=Parameters)


@dataclass(frozen=True)
class Hardware:
    """The true home, its network, and whether its heat pump has a real one's flaws."""

    home: Home
    network: Network
    layers: tuple[str, ...]
    """The tank's nodes, from the top down."""
    detailed: bool

    @classmethod
    def of(cls, spec: PlantSpec) -> Self:
        if spec.settings.model == "matched":
            return cls(spec.home, spec.home.network(), ("tank",), detailed=False)
        home = _as_built(spec.home, spec.settings.parameter_error, spec.seed)
        # No more water may pass through a layer in one tick than it holds.
        flow_kw_k = max(condenser_flow_kw_k(home), home.emitter.max_flow_kw_k)
        count = int(home.tank.capacity_kwh_k / (flow_kw_k * TICK_S / 3600))
        layers = tuple(f"tank_{i}" for i in range(min(max(count, 1), MAX_TANK_LAYERS)))
        return cls(home, _detailed_network(home, layers), layers, detailed=True)

    @property
    def sensed_layer(self) -> str:
        """The tank's sensor sits just above the middle."""
        return self.layers[(len(self.layers) - 1) // 2]

    def settled_temps_c(
        self, zone_temp_c: float, tank_temp_c: float, outdoor_temp_c: float
    ) -> dict[str, float]:
        temps_c = self.home.settled_temps_c(zone_temp_c, tank_temp_c, outdoor_temp_c)
        temps_c |= dict.fromkeys(self.layers, tank_temp_c)
        drop_k = WALL_INNER_SHARE_OF_RESISTANCE * (zone_temp_c - outdoor_temp_c)
        temps_c["wall"] = zone_temp_c - drop_k
        return {node: temps_c[node] for node in self.network.nodes}


def condenser_flow_kw_k(home: Home) -> float:
    return 1 / max(home.heat_pump.rise_k_per_kw, 1e-6)


def _as_built(home: Home, error: float, seed: int) -> Home:
    random = np.random.default_rng([seed, 0])

    def off(part: Part, names: tuple[str, ...]) -> Part:
        factors = 1 + error * random.choice([-1.0, 1.0], len(names))
        changes = {n: getattr(part, n) * float(f) for n, f in zip(names, factors, strict=True)}
        return part.model_copy(update=changes)

    parts = {name: off(getattr(home, name), names) for name, names in _UNCERTAIN.items()}
    return home.model_copy(update=parts)


def _detailed_network(home: Home, layers: tuple[str, ...]) -> Network:
    house, tank, simple = home.house, home.tank, home.network()
    through_wall_kw_k = WALL_SHARE_OF_LOSS * house.heat_loss_kw_k
    return Network(
        {
            **dict.fromkeys(layers, tank.capacity_kwh_k / len(layers)),
            "water": simple.capacities_kwh_k["water"],
            "floor": simple.capacities_kwh_k["floor"],
            "zone": ROOM_SHARE_OF_CAPACITY * house.capacity_kwh_k,
            "wall": WALL_SHARE_OF_CAPACITY * house.capacity_kwh_k,
        },
        (
            *(Link(layer, "surroundings", tank.loss_kw_k / len(layers)) for layer in layers),
            *(Link(a, b, LAYER_CONDUCTANCE_KW_K) for a, b in pairwise(layers)),
            *(link for link in simple.links if link.node in ("water", "floor")),
            Link("zone", "outdoor", house.heat_loss_kw_k - through_wall_kw_k),
            Link("zone", "wall", through_wall_kw_k / WALL_INNER_SHARE_OF_RESISTANCE),
            Link("wall", "outdoor", through_wall_kw_k / (1 - WALL_INNER_SHARE_OF_RESISTANCE)),
        ),
    )
