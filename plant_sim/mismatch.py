"""Plant-model mismatch: how the simulated plant differs from the home that the scenario states."""

from dataclasses import dataclass
from functools import partial
from itertools import pairwise
from typing import Self, TypeVar

import numpy as np

from building import Home
from building.hot_water import COLD_WATER_C, MAX_DRAW_KW, TAP_C
from building.house import APERTURES, SEASON_FACTORS
from building.parameters import Parameters
from building.rc_network import Link, RCNetwork
from building.symbolic import Expr
from building.time_windows import TICK_S
from plant_sim.settings import PlantSpec

MAX_HOT_WATER_LAYERS = 3
MAX_TANK_LAYERS = 4
LAYER_CONDUCTANCE_KW_K = 0.004

AIR_SHARES, WALL_LAGS_H = (0.08, 0.2), (3.5, 7.0)
"""The ranges from which quick air and slow mass are drawn, unless the scenario has a wall."""
_WINDOW_WEIGHTS = (2.0, 3.0, 8.0, 3.0)
"""How the solar gains divide among `APERTURES` on average, unless the scenario divides them."""

_UNCERTAIN = {
    "house": ("heat_loss_kw_k", "capacity_kwh_k", "internal_gains_kw", "solar_aperture_m2"),
    "emitter": ("capacity_kwh_k", "to_zone_kw_k", "water_to_floor_kw_k", "max_flow_kw_k"),
    "tank": ("loss_kw_k",),
    "heat_pump": ("scale",),
}

Part = TypeVar("Part", bound=Parameters)


@dataclass(frozen=True)
class TruePlant:
    """The physical system that is simulated.

    Attributes
    ----------
    home
        The true parameters.
    network
        The true thermal network. plant.json stores the temperatures by the names of its nodes.
    layers, hot_water_layers
        The nodes of the buffer tank and of the hot-water tank, from the top down.
    detailed
        Whether it is the detailed plant, with a `plant_sim.compressor.real` compressor.
    buffer_mixing, room_sensor_outdoor_share
        As in `PlantSettings`, or 0 where they do not apply.
    """

    home: Home
    network: RCNetwork
    layers: tuple[str, ...]
    hot_water_layers: tuple[str, ...]
    detailed: bool
    buffer_mixing: float = 0.0
    room_sensor_outdoor_share: float = 0.0
    unit_sensor_k: float = 0.0
    own_cooling_c: float = 24.0

    @classmethod
    def of(cls, spec: PlantSpec) -> Self:
        """Build the matched or the detailed plant.

        The detailed one has stratified tanks, and is the `true_home`.
        """
        is_detailed = spec.settings.model == "detailed"
        unit_sensor_k = spec.settings.unit_sensor_k * (is_detailed and spec.home.heats_air)
        edges_c = [spec.comfort.max_temp_c, *(w.max_temp_c or 0 for w in spec.comfort.schedule)]
        plant = partial(cls, unit_sensor_k=unit_sensor_k, own_cooling_c=max(edges_c) - 1)
        if not is_detailed:
            network, hot_water = spec.home.network(), ("hot_water",) * spec.home.has_hot_water
            return plant(spec.home, network, (network.roles.sink,), hot_water, detailed=False)
        home = true_home(spec.home, spec.settings.parameter_error, spec.seed)
        if home.heats_air:
            return plant(home, home.network(), ("zone",), (), detailed=True)
        flow_kw_k = max(condenser_flow_kw_k(home), home.emitter.max_flow_kw_k)
        max_layers = MAX_TANK_LAYERS if home.has_buffer else 1
        layers = _layers("tank", home.tank.capacity_kwh_k, flow_kw_k, max_layers)
        hot_water = _layers(
            "hot_water",
            home.hot_water.capacity_kwh_k,
            MAX_DRAW_KW / (TAP_C - COLD_WATER_C),
            MAX_HOT_WATER_LAYERS if home.has_hot_water else 0,
        )
        network = _detailed_network(home, layers, hot_water)
        return plant(
            home,
            network,
            layers,
            hot_water,
            detailed=True,
            buffer_mixing=spec.settings.buffer_mixing * home.has_buffer,
            room_sensor_outdoor_share=spec.settings.room_sensor_outdoor_share,
        )

    def room_sensor_error_k(self, zone_temp_c: Expr, outdoor_temp_c: Expr, bias_k: Expr) -> Expr:
        """Return how much the room sensor reads too high, without its noise [K].

        Parameters
        ----------
        zone_temp_c, outdoor_temp_c
            The true temperatures [°C].
        bias_k
            The sensor's offset, and what the sun adds [K].
        """
        return bias_k - self.room_sensor_outdoor_share * (zone_temp_c - outdoor_temp_c)

    @property
    def sensed_layer(self) -> str:
        """The buffer tank's layer that holds the sensor, just above the middle."""
        return self.layers[(len(self.layers) - 1) // 2]

    def settled_temps_c(
        self, zone_temp_c: float, tank_temp_c: float, outdoor_temp_c: float, hot_water_c: float
    ) -> dict[str, float]:
        """Return each node's temperature with mixed tanks and an emitter in steady state [°C]."""
        temps_c = self.home.settled_temps_c(zone_temp_c, tank_temp_c, outdoor_temp_c)
        temps_c = dict.fromkeys(self.layers, tank_temp_c) | temps_c
        temps_c |= dict.fromkeys(self.hot_water_layers, hot_water_c)
        return {node: temps_c[node] for node in self.network.nodes}


def _layers(name: str, capacity_kwh_k: float, flow_kw_k: float, max_layers: int) -> tuple[str, ...]:
    """Name a tank's layers: so few that no more water passes one in a tick than it holds."""
    count = int(capacity_kwh_k / (flow_kw_k * TICK_S / 3600))
    return tuple(f"{name}_{i}" for i in range(min(max(count, 1), max_layers)))


def condenser_flow_kw_k(home: Home) -> float:
    """Return the heat capacity rate ṁ c_w of the water flow through the heat pump [kW/K]."""
    return 1 / max(home.heat_pump.rise_k_per_kw, 1e-6)


def with_parameter_errors(home: Home, error: float, seed: int) -> Home:
    """Return the home with each uncertain parameter off by the share `error`, up or down."""
    random = np.random.default_rng([seed, 0])

    def perturbed(part: Part, names: tuple[str, ...]) -> Part:
        factors = 1 + error * random.choice([-1.0, 1.0], len(names))
        changes = {n: getattr(part, n) * float(f) for n, f in zip(names, factors, strict=True)}
        return part.model_copy(update=changes)

    parts = {name: perturbed(getattr(home, name), names) for name, names in _UNCERTAIN.items()}
    return home.model_copy(update=parts)


def true_home(home: Home, error: float, seed: int) -> Home:
    """Return the home with parameter errors, quick air and slow mass, and windows by façade.

    Apart from the errors, it keeps its heat loss, its heat capacity and its season's solar gains.
    """
    home, random = with_parameter_errors(home, error, seed), np.random.default_rng([seed, 3])
    house = home.house.with_wall(random.uniform(*AIR_SHARES), random.uniform(*WALL_LAGS_H))
    if not house.apertures_m2[1:].any():
        areas_m2 = house.solar_aperture_m2 * random.dirichlet(_WINDOW_WEIGHTS) / SEASON_FACTORS
        house = house.model_copy(update=dict(zip(APERTURES, areas_m2.tolist(), strict=True)))
    return home.model_copy(update={"house": house})


def _detailed_network(home: Home, layers: tuple[str, ...], hot_water: tuple[str, ...]) -> RCNetwork:
    tank, nominal, envelope = home.tank, home.network(), home.house.envelope()
    return RCNetwork(
        {
            **dict.fromkeys(layers, tank.capacity_kwh_k / len(layers)),
            "water": nominal.capacities_kwh_k["water"],
            "floor": nominal.capacities_kwh_k["floor"],
            **envelope.capacities_kwh_k,
            **{layer: home.hot_water.capacity_kwh_k / len(hot_water) for layer in hot_water},
        },
        (
            *(Link(layer, "surroundings", home.tank_loss_kw_k / len(layers)) for layer in layers),
            *(
                Link(n, "surroundings", home.hot_water.loss_kw_k / len(hot_water))
                for n in hot_water
            ),
            *(Link(a, b, LAYER_CONDUCTANCE_KW_K / 4) for a, b in pairwise(hot_water)),
            *(Link(a, b, LAYER_CONDUCTANCE_KW_K) for a, b in pairwise(layers)),
            *(link for link in nominal.links if link.node in ("water", "floor")),
            *envelope.links,
        ),
        nominal.roles._replace(sink=layers[0]),
    )
