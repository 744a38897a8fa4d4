"""Meet a low demand for heat by running and resting the compressor."""

import math

from building import Home, Measurement
from building.heat_pump import TYPICAL_START_UP_S
from building.house import WALL_LAG_H
from mpc import constants
from mpc.state_io import Stateful


class CompressorCycling(Stateful):
    """Runs the compressor at its best load or not at all, by a hysteresis on the heat deficit.

    The deficit is the integral of the wanted heat Q less the delivered heat. The compressor starts
    when it reaches ΔE / 2 and stops at −ΔE / 2. A wide band saves starts, and a narrow one keeps
    the flow and the room steady. The sum of both costs is least at ::

        ΔE = √(E_start (1 − Q / Q_on) / (c_e / C_e + c_z / C))

    E_start is the heat that a start is worth, and Q_on the heat at the best load. C_e is the heat
    capacity of tank and emitter, and C includes the zone and as much of the wall as follows within
    the emitter's lag. c_e and c_z are in `mpc.constants`.
    """

    stored_attributes = ("_running", "_since_h", "deficit_kwh")

    def __init__(self, home: Home):
        self._pump, self._best_load, emitter = home.heat_pump, home.best_load, home.emitter
        circuit_kwh_k = home.tank.capacity_kwh_k + emitter.mass_kwh_k
        self._swing_per_kwh = constants.EMITTER_SWING_COST / circuit_kwh_k
        wall_kwh_k = -math.expm1(-emitter.lag_h / WALL_LAG_H) * home.house.wall_capacity_kwh_k
        mass_kwh_k = circuit_kwh_k + home.house.capacity_kwh_k + wall_kwh_k
        self._swing_per_kwh += constants.ROOM_SWING_COST / mass_kwh_k
        self._max_swing_kwh = constants.MAX_SWING_K * circuit_kwh_k
        self._running, self._since_h, self._delay_h = False, math.inf, home.unit.delay_minutes / 60
        self.deficit_kwh = self._max_deficit_kwh = 0.0

    @property
    def is_active(self) -> bool:
        """Whether the last demand was below the best load."""
        return self._max_deficit_kwh > 0

    def observe(self, measurement: Measurement, hours: float, short_kw: float) -> None:
        """Count the heat that was missing over the last `hours` [kW], and read the unit's state.

        Where the unit does not report its compressor, or the last order is still on its way, it is
        taken to have done as it was told.
        """
        self._since_h += hours
        on_s, off_s = measurement.compressor_on_s, measurement.compressor_off_s
        if on_s is not None and off_s is not None and self._since_h > self._delay_h + 1e-6:
            self._running, self._since_h = on_s > 0, max(on_s, off_s) / 3600
        limit_kwh = self._max_deficit_kwh
        self.deficit_kwh = min(max(self.deficit_kwh + short_kw * hours, -limit_kwh), limit_kwh)

    def suspend(self) -> None:
        """Record that the compressor is not being cycled, so that there is no deficit to count."""
        self.deficit_kwh = self._max_deficit_kwh = 0.0

    def heat_kw(
        self, wanted_kw: float, soon_kw: float, capacity_kw: float, start_kwh: float, hours: float
    ) -> float:
        """Return the heat to ask for in the next `hours` [kW].

        `start_kwh` is `heat_pump.start_cost`, as the heat that it would buy. Where the coming hours
        need `soon_kw` near the capacity, a deficit could not be made up, so the band lies lower.
        """
        pump, on_kw = self._pump, self._best_load * capacity_kw
        heat_kw, self._max_deficit_kwh = wanted_kw, 0.0
        if wanted_kw < on_kw:
            start_up_s = TYPICAL_START_UP_S if pump.start_up_s is None else pump.start_up_s
            start_kwh += on_kw * start_up_s / 3600
            half_kwh = math.sqrt(start_kwh * (1 - wanted_kw / on_kw) / self._swing_per_kwh) / 2
            half_kwh = min(half_kwh, self._max_swing_kwh / 2)
            due_kwh = min(half_kwh, 0.6 * max(capacity_kw - soon_kw, 0))
            self._max_deficit_kwh = 2 * half_kwh - due_kwh + on_kw * hours
            midway_kwh = self.deficit_kwh + (wanted_kw - on_kw * self._running) * hours / 2
            heat_kw = on_kw * (midway_kwh > due_kwh - 2 * half_kwh * self._running)
            # A plan's rest ends a run, unless the next start has a price.
            heat_kw *= wanted_kw > 0 or (self._running and pump.start_cost > 0)
        min_minutes = pump.min_run_minutes if self._running else pump.min_rest_minutes
        if 60 * self._since_h < min_minutes - 1e-6:
            heat_kw = max(heat_kw, on_kw) * self._running
        if (heat_kw > 0) != self._running:
            self._running, self._since_h = heat_kw > 0, 0.0
        return heat_kw
