"""The heated rooms: their envelope, their mass, and their gains from people and the sun."""

from functools import cached_property
from typing import Annotated, Literal, Self

import numpy as np
from pydantic import Field, model_validator

from building.parameters import Parameters
from building.rc_network import Link, RCNetwork
from building.site import HARMONICS, Place
from building.symbolic import Array, Expr, lagged, maximum, minimum

STANDARD_AREA_M2 = 150.0
"""The floor area of the house that the defaults describe [m²]."""
APERTURES = ("solar_aperture_m2", "east_aperture_m2", "equator_aperture_m2", "west_aperture_m2")
"""The keys that weigh `Place.irradiances_w_m2`."""
SEASON_FACTORS = np.array([1.0, 0.65, 1.0, 0.65])
"""Those irradiances over the horizontal one, in the heating season of the middle latitudes."""
AIR_SHARE, WALL_LAG_H = 0.15, 4.5
"""The usual share of air and furniture in a house's heat capacity, and the rest's lag [h]."""
MASSES_KJ_M2_K = {"light": 110.0, "medium": 165.0, "heavy": 260.0}
"""Three of ISO 13790's classes of heat capacity, for each m² of floor."""
_LOSSES_W_M2_K = {1950: 3.0, 1975: 2.5, 1990: 1.9, 2005: 1.3, 2020: 0.9}
"""The heat loss that we assume for each m² of floor, by the year of building."""
_WALL_SOLAR_SHARE = 0.5
_FULLY_SHADED_K = 2.0


class House(Parameters):
    """The heated rooms, as one zone.

        C_z dT_z/dt = Q_emitter − H_za (T_z − T_amb) + Q_int(t) + Σ_i A_i G_i

    Attributes
    ----------
    heat_loss_kw_k
        Heat loss coefficient for transmission and ventilation, H_za [kW/K].
    capacity_kwh_k
        Heat capacity of the zone, C_z [kWh/K].
    internal_gains_kw
        Mean heat from people and appliances, Q_int [kW].
    solar_aperture_m2
        Solar gain per unit of global horizontal irradiance GHI, A_sol [m²].
    east_aperture_m2, equator_aperture_m2, west_aperture_m2
        Further gains, per unit of the irradiance G_i on these walls, A_i [m²].
    daily_gains_kw
        The weights of `Place.harmonics` in the daily pattern of Q_int [kW].
    wall_solar_share
        The share of the solar gains that the wall takes in, if there is one.
    wall_capacity_kwh_k
        Heat capacity of a wall node behind the zone [kWh/K], or 0 for none. See `envelope`.
    wall_loss_share
        The share s of the heat loss that passes through the wall.
    wall_inner_share
        The share r of the wall's resistance that lies between zone and wall.
    shade_above_c
        The zone temperature from which the occupants shade and air [°C].
    shading_share
        The share of the solar gains that blinds keep out.
    airing_factor
        The conductance of open windows, as a multiple of H_za.
    floor_area_m2, year_built, construction
        What an owner knows. They give the defaults of heat loss, capacity and gains.
    """

    heat_loss_kw_k: float = Field(
        0.19, gt=0, le=20, description="Heat lost through walls and airing, per kelvin (H_za)."
    )
    capacity_kwh_k: float = Field(
        6.9, ge=0.05, le=2000, description="Heat capacity of air, furniture and walls (C_z)."
    )
    internal_gains_kw: float = Field(
        0.45, ge=0, le=100, description="Mean heat from people and appliances (Q_int)."
    )
    solar_aperture_m2: float = Field(
        6.0, ge=0, le=1000, description="Solar gain divided by the horizontal irradiance."
    )
    east_aperture_m2: float = Field(
        0.0, ge=0, le=1000, description="Further solar gain, by the irradiance on an east wall."
    )
    equator_aperture_m2: float = Field(
        0.0, ge=0, le=1000, description="Likewise on a wall that faces the equator."
    )
    west_aperture_m2: float = Field(0.0, ge=0, le=1000, description="Likewise on a west wall.")
    daily_gains_kw: tuple[Annotated[float, Field(ge=-100, le=100)], ...] = Field(
        (),
        max_length=2 * HARMONICS,
        description="The internal gains' daily pattern: the amplitudes of sine and cosine of the "
        "local clock, with periods of 24, 12 and 8 hours.",
    )
    wall_capacity_kwh_k: float = Field(
        0.0, ge=0, le=5000, description="A slower mass behind the zone, besides C_z; 0 for none."
    )
    wall_loss_share: float = Field(
        0.5, gt=0, le=1, description="The share of the heat loss that goes through that wall."
    )
    wall_inner_share: float = Field(
        0.1, gt=0, lt=1, description="The share of its resistance that is on the inside."
    )
    wall_solar_share: float = Field(
        0.0, ge=0, le=1, description="The share of the solar gains that falls on that wall."
    )
    shade_above_c: float = Field(
        24.0,
        ge=18,
        le=60,
        description="From this room temperature people shade and air, fully 2 K above it. "
        "It is at least 1 K above comfort.max_temp_c.",
    )
    shading_share: float = Field(
        0.7, ge=0, le=1, description="The share of the sun that they then keep out."
    )
    airing_factor: float = Field(
        2.0,
        ge=0,
        le=20,
        description="What open windows add to the heat loss, as a multiple of it. They are opened "
        "only when it is cooler outside.",
    )
    floor_area_m2: float | None = Field(
        None,
        ge=10,
        le=5000,
        description="Heated area. It scales the defaults of heat loss, capacity and gains, which "
        "are those of 150 m².",
    )
    year_built: int | None = Field(
        None, ge=1000, le=2200, description="Or last insulated. It sets the default heat loss."
    )
    construction: Literal["light", "medium", "heavy"] | None = Field(
        None, description="light is timber, and heavy is masonry. It sets the default capacity."
    )

    @model_validator(mode="after")
    def _defaults_of_its_kind(self) -> Self:
        """Derive what is not stated. It stays unset, since it is only a guess."""
        size = (self.floor_area_m2 or STANDARD_AREA_M2) / STANDARD_AREA_M2
        names = "heat_loss_kw_k", "capacity_kwh_k", "internal_gains_kw", "solar_aperture_m2"
        usual = {name: type(self).model_fields[name].default for name in names}
        if self.year_built:
            w_m2_k = np.interp(self.year_built, [*_LOSSES_W_M2_K], [*_LOSSES_W_M2_K.values()])
            usual["heat_loss_kw_k"] = w_m2_k * STANDARD_AREA_M2 / 1000
        if self.construction:
            usual["capacity_kwh_k"] = MASSES_KJ_M2_K[self.construction] * STANDARD_AREA_M2 / 3600
        for name in usual.keys() - self.model_fields_set:
            vars(self)[name] = float(f"{size * usual[name]:.3g}")
        return self

    @property
    def mass_kwh_k(self) -> float:
        """The heat capacity of zone and wall together [kWh/K]."""
        return self.capacity_kwh_k + self.wall_capacity_kwh_k

    def with_wall(self, air_share: float = AIR_SHARE, lag_h: float = WALL_LAG_H) -> Self:
        """Return the house with quick air and slow mass, unless it states a wall already.

        Its heat loss and its total heat capacity stay.

        Parameters
        ----------
        air_share
            The share of the capacity that the zone keeps.
        lag_h
            The time constant with which the wall follows the zone [h].
        """
        if self.wall_capacity_kwh_k:
            return self
        wall_kwh_k = (1 - air_share) * self.capacity_kwh_k
        inner_share = self.wall_loss_share * self.heat_loss_kw_k * lag_h / wall_kwh_k
        return self.model_copy(
            update={
                "capacity_kwh_k": air_share * self.capacity_kwh_k,
                "wall_capacity_kwh_k": wall_kwh_k,
                "wall_inner_share": min(inner_share, 0.5),
                "wall_solar_share": _WALL_SOLAR_SHARE,
            }
        )

    def envelope(self) -> RCNetwork:
        """Return the network of the zone, the wall if there is one, and the outdoor boundary.

        With a wall, the conductances are as follows, so the steady heat loss stays H_za::

            zone to outdoors   (1 − s) H_za
            zone to wall       s H_za / r
            wall to outdoors   s H_za / (1 − r)
        """
        if not self.wall_capacity_kwh_k:
            link = Link("zone", "outdoor", self.heat_loss_kw_k)
            return RCNetwork({"zone": self.capacity_kwh_k}, (link,))
        through_kw_k = self.wall_loss_share * self.heat_loss_kw_k
        return RCNetwork(
            {"zone": self.capacity_kwh_k, "wall": self.wall_capacity_kwh_k},
            (
                Link("zone", "outdoor", self.heat_loss_kw_k - through_kw_k),
                Link("zone", "wall", through_kw_k / self.wall_inner_share),
                Link("wall", "outdoor", through_kw_k / (1 - self.wall_inner_share)),
            ),
        )

    @property
    def apertures_m2(self) -> Array:
        """The values of `APERTURES` [m²]."""
        return np.array([getattr(self, name) for name in APERTURES])

    @cached_property
    def mean_aperture_m2(self) -> float:
        """All solar gains of the heating season over the global horizontal irradiance [m²]."""
        return float(self.apertures_m2 @ SEASON_FACTORS)

    def gains_kw(self, place: Place, times_s: Expr, ghi_w_m2: Expr) -> tuple[Array, Array]:
        """Return the expected internal gains Q_int(t), and the solar gains Σ A_i G_i [kW].

        Parameters
        ----------
        place
            Where the house stands.
        times_s
            Times, in UTC seconds since 1970.
        ghi_w_m2
            Global horizontal irradiance at those times [W/m²].
        """
        solar_kw = self.solar_aperture_m2 / 1000 * np.asarray(ghi_w_m2)
        if self.apertures_m2[1:].any() and np.any(ghi_w_m2):
            solar_kw = place.irradiances_w_m2(times_s, ghi_w_m2) @ self.apertures_m2 / 1000
        internal_kw = np.full(np.shape(times_s), self.internal_gains_kw)
        if weights_kw := self.daily_gains_kw:
            internal_kw += place.harmonics(times_s)[..., : len(weights_kw)] @ weights_kw
        return internal_kw, solar_kw

    def by_node_kw(self, internal_kw: Expr, solar_kw: Expr) -> dict[str, Expr]:
        """Return the heat that internal and solar gains give each node of `envelope` [kW]."""
        if not self.wall_capacity_kwh_k:
            return {"zone": internal_kw + solar_kw}
        wall_kw = self.wall_solar_share * solar_kw
        return {"zone": internal_kw + solar_kw - wall_kw, "wall": wall_kw}

    def felt_solar_kw(self, solar_kw: Array, step_h: float) -> Array:
        """Return the gains of the zone alone that act as these solar gains do, from now on [kW].

        What the wall takes in reaches the zone through a first-order lag, less what the wall loses
        outdoors. So a plan needs only one series of gains.
        """
        if not (self.wall_capacity_kwh_k and self.wall_solar_share):
            return solar_kw
        inner, wall_kw = self.wall_inner_share, self.wall_solar_share * solar_kw
        wall_kw_k = self.wall_loss_share * self.heat_loss_kw_k / (inner * (1 - inner))
        lagged_kw = lagged(wall_kw, step_h * wall_kw_k / self.wall_capacity_kwh_k, 0.0)
        return np.asarray(solar_kw - wall_kw + (1 - inner) * lagged_kw)

    def mean_solar_kw(self, ghi_w_m2: Expr) -> Expr:
        """Return the solar gains of an irradiance [W/m²], on average over a season [kW]."""
        return self.mean_aperture_m2 / 1000 * ghi_w_m2

    def mean_gains_kw(self, ghi_w_m2: Expr) -> Expr:
        """Return the mean internal gains and `mean_solar_kw` together [kW]."""
        return self.internal_gains_kw + self.mean_solar_kw(ghi_w_m2)

    def shading_and_airing_kw(
        self, zone_temp_c: Expr, outdoor_temp_c: Expr, solar_kw: Expr, hours: float
    ) -> tuple[Expr, Expr]:
        """Return the sun that the occupants keep out, and the heat that they air away [kW].

        With u = clip((T_z − T_shade) / 2 K, 0, 1)::

            Q_shading = u s Q_solar,  Q_airing = u a H_za max(T_z − T_a, 0)

        Parameters
        ----------
        zone_temp_c, outdoor_temp_c
            T_z and T_a [°C].
        solar_kw
            The solar gains without shading [kW].
        hours
            How long they are held [h]. Airing stops short of cooling the zone below T_shade.
        """
        excess_k = maximum(zone_temp_c - self.shade_above_c, 0)
        use = minimum(excess_k / _FULLY_SHADED_K, 1)
        open_kw = (
            self.airing_factor * self.heat_loss_kw_k * maximum(zone_temp_c - outdoor_temp_c, 0)
        )
        airing_kw = minimum(use * open_kw, excess_k * self.capacity_kwh_k / hours)
        return use * self.shading_share * solar_kw, airing_kw

    def steady_heat_kw(self, zone_temp_c: Expr, outdoor_temp_c: Expr, ghi_w_m2: Expr = 0.0) -> Expr:
        """Return the heat demand in the steady state [kW], negative where gains exceed the loss.

            Q = H_za (T_z − T_amb) − Q_int − Q_sol

        Parameters
        ----------
        zone_temp_c, outdoor_temp_c
            T_z and T_amb [°C].
        ghi_w_m2
            Global horizontal irradiance [W/m²].
        """
        return self.heat_loss_kw_k * (zone_temp_c - outdoor_temp_c) - self.mean_gains_kw(ghi_w_m2)
