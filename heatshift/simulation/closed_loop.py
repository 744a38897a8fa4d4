"""Drive a plant on a simulated clock through the period."""

from collections.abc import Callable
from functools import partial

import pandas as pd

from building import Measurement
from forecast.record import Known
from heatshift.control_step import ControlStep
from heatshift.data.stamps import utc_text
from heatshift.errors import HeatshiftError
from heatshift.simulation.case import Case
from heatshift.simulation.trace import Recorder
from mpc.controller import Decision
from plant_link import Plant, PlantClient, Reading


def run_closed_loop(
    case: Case,
    step: Callable[[Measurement, Known], Decision],
    plant: Plant,
    after_step: Callable[[int], None],
) -> pd.DataFrame:
    span, record = case.span, case.inputs.record
    reading = _on_time(plant.measure(), span.start_s)
    recorder, known = Recorder(case, reading), record.known_at(span.start_s)
    for row, now_s in enumerate(range(span.start_s, span.end_s, span.step_s)):
        decision = step(reading.measurement, known)
        known = record.known_at(now_s + span.step_s)
        if (
            isinstance(plant, PlantClient)
            and isinstance(step, ControlStep)
            and row + 1 < span.steps
        ):
            plant.meanwhile(partial(step.prepare, known))
        reading = _on_time(plant.apply(decision.setpoint, span.step_s), now_s + span.step_s)
        recorder.add(row, decision, reading)
        after_step(row + 1)
    plant.release()
    return recorder.trace()


def _on_time(reading: Reading, expected_s: int) -> Reading:
    if (time_s := round(reading.measurement.time.timestamp())) != expected_s:
        raise HeatshiftError(
            f"the plant's clock is at {utc_text(time_s)} and the run is at {utc_text(expected_s)}; "
            "start the plant with the same files and --start, and let nothing else drive it"
        )
    return reading
