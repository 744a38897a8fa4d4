"""Tune the heating curve on the scenario's own plant and period."""

from collections.abc import Callable, Iterator
from contextlib import ExitStack, contextmanager, suppress
from dataclasses import replace
from functools import cache, lru_cache, partial
from itertools import count

import numpy as np

from building.heating_curve import HeatingCurve
from building.time_windows import TICK_H, TICK_S
from heatshift.simulation.experiment import Experiment, net_costs
from heatshift.workers import WORTH_A_PROCESS_H, Worker, WorkerDiedError, report_progress
from mpc.baseline.controller import RuleSettings, is_sunny
from mpc.baseline.time_switch import Outcome, TimeSwitch, tune_switch
from mpc.baseline.tuning import (
    EVALUATIONS_PER_PARAMETER,
    INFLUENCE_EVALUATIONS,
    MAX_EVALUATIONS,
    Evaluation,
    Tuning,
    tune_curve,
    tuned_parameters,
)
from plant_sim.onboard_control import UNSET
from plant_sim.simulator import OpenLoopRunner, Simulator


@contextmanager
def baseline_tuning(
    experiment: Experiment,
    progress: Callable[[float], None],
    in_advance: bool,
    with_room_influence: bool = True,
) -> Iterator[Callable[[], Tuning]]:
    """Yield a function that returns the tuned curve, and waits for it if need be.

    Parameters
    ----------
    experiment
        The plant and period to tune on.
    progress
        Called with the share that is done.
    in_advance
        Whether to start now, in another process, since this one has other work first. A second
        thread would not help: CasADi has one thread in each process.
    with_room_influence
        Whether the plant can apply the room's influence.
    """
    evaluations = count(1)

    def after_evaluation() -> None:
        parameters = len(tuned_parameters(experiment.rule_inputs))
        expected = MAX_EVALUATIONS + 5 + EVALUATIONS_PER_PARAMETER * parameters
        expected += with_room_influence * (INFLUENCE_EVALUATIONS + expected - MAX_EVALUATIONS)
        progress(min(next(evaluations) / expected, 0.99))

    with ExitStack() as stack:
        future = None
        if in_advance and experiment.span.hours >= WORTH_A_PROCESS_H:
            worker = stack.enter_context(Worker())
            uncached = Experiment(experiment.scenario, experiment.inputs)
            work = partial(tune_baseline, uncached, report_progress, with_room_influence)
            future = worker.submit(work, after_evaluation)
            future.add_done_callback(lambda _: worker.close())

        @cache
        def tuning() -> Tuning:
            found = None
            with suppress(WorkerDiedError):  # then it is done here
                found = future.result() if future else None
            found = found or tune_baseline(experiment, after_evaluation, with_room_influence)
            progress(1.0)
            return found

        yield tuning


def tune_baseline(
    experiment: Experiment,
    after_evaluation: Callable[[], None] = lambda: None,
    with_room_influence: bool = True,
) -> Tuning:
    """Find the cheapest heating curve and time switches that keep the comfort limit.

    Each evaluation simulates the whole period in this process. The curve depends only on the clock,
    the outdoor sensor and the PV surplus, so its setpoints are known beforehand, and an open-loop
    run gives what a closed-loop run over the link gives. Comfort is judged by the room's sensor,
    without its noise, since that is all that any other strategy knows of the room.
    """
    span, simulator, rule_inputs = (
        experiment.span,
        Simulator(experiment.panel_plant_spec),
        experiment.rule_inputs,
    )
    disturbances, first = simulator.disturbances, simulator.first_state()
    ticks, times_s = span.step_s // TICK_S, range(span.start_s, span.end_s, span.step_s)
    outdoor_c = np.array(
        [
            disturbances.sensed(t, outdoor_temp_c=disturbances.outdoor_temp_at(t))["outdoor_temp_c"]
            for t in times_s
        ]
    )
    meters_kwh = np.array(
        [
            [shown.get(f"{name}_meter_kwh", 0.0) for name in ("pv", "household")]
            for shown in map(disturbances.meters_kwh, times_s)
        ]
    )
    pv_kwh, household_kwh = np.diff(meters_kwh, axis=0, prepend=meters_kwh[:1]).T
    sunny = is_sunny(pv_kwh, household_kwh, span.step_s)
    is_reversible, meters = experiment.scenario.heat_pump.cools, experiment.device_meters
    outputs = [*meters, *["cools_alone"] * is_reversible]
    run = OpenLoopRunner(simulator, span.start_s, span.end_s, outputs)
    zone_min_c = experiment.schedules.zone_min_c[: span.steps * ticks]
    zone_max_c = experiment.schedules.zone_max_c[: span.steps * ticks]
    series = disturbances.between(disturbances.row(span.start_s), disturbances.row(span.end_s))
    at_the_sensor = series["outdoor_temp_c"], series["room_sensor_bias_k"]
    rule_schedule = lru_cache(maxsize=1)(rule_inputs.rule_schedule)

    def evaluate(curve: HeatingCurve, rules: RuleSettings, cools: bool = False) -> Evaluation:
        targets = rule_schedule(replace(rules, room_influence=0.0, devices=())).targets(
            slice(span.steps), curve.tank_temp_c(outdoor_c), curve.zone_temp_c, sunny
        )
        commands = {
            "tank_temp_c": targets.tank_c,
            "zone_temp_c": targets.zone_c,
            "heater_kw": np.where(targets.storing, 0.0, UNSET),
        }
        if with_room_influence:
            commands["room_influence"] = np.full(span.steps, rules.room_influence)
        if targets.hot_water_c is not None:
            commands["hot_water_temp_c"] = targets.hot_water_c
        if targets.cooling_c is not None:
            commands["cooling_temp_c"] = targets.cooling_c
        for name, values in rules.device_orders(simulator.spec.home, outdoor_c).items():
            commands[name] = np.nan_to_num(values, nan=simulator.unset_orders[name])
        meter_kwh, zone_c, state = run({name: np.repeat(v, ticks) for name, v in commands.items()})
        flows = {name: run.flows[name] for name in meters}
        cost = net_costs(experiment.accounts(np.diff(meter_kwh, prepend=0), flows)).sum()
        stored_kwh = simulator.stored_kwh(state) - simulator.stored_kwh(first)
        zone_c = zone_c + simulator.true_plant.room_sensor_error_k(zone_c, *at_the_sensor)
        after_evaluation()
        net_cost = float(cost - experiment.stored_heat_per_kwh * stored_kwh)
        outside_k = zone_min_c - zone_c, zone_c - zone_max_c
        if not is_reversible:
            return Evaluation(net_cost, outside_k[0], TICK_H)
        # No setting of one mode helps while the unit is in the other.
        own_k = np.where((run.flows["cools_alone"].cumsum() > 0.5) == cools, outside_k[cools], -9)
        return Evaluation(net_cost, own_k, TICK_H, outside_k[not cools].clip(0).sum() * TICK_H)

    home, comfort = experiment.scenario.home, experiment.scenario.comfort
    cooling = TimeSwitch(0.0) if home.heat_pump.cools else None
    if home.heats_air:
        curve, rules = HeatingCurve(0, 0, comfort.min_temp_c), RuleSettings(cooling=cooling)
        tuning = _with_switch(experiment, evaluate, Tuning(curve, 0, 0, rules), "heating")
    else:
        tuning = tune_curve(
            home,
            comfort,
            experiment.limit_kh,
            lambda curve, rules: evaluate(curve, replace(rules, cooling=cooling)),
            tuned_parameters(rule_inputs),
            with_room_influence,
        )
    return _with_switch(experiment, evaluate, tuning, "cooling") if cooling else tuning


def _with_switch(
    experiment: Experiment,
    evaluate: Callable[[HeatingCurve, RuleSettings, bool], Evaluation],
    tuning: Tuning,
    mode: str,
) -> Tuning:
    """Add the thermostat's time switch for "heating" or for "cooling"."""

    def rules(switch: TimeSwitch) -> RuleSettings:
        return replace(tuning.rules, **{mode: switch})  # type: ignore[arg-type]

    def outcome(switch: TimeSwitch, limit_kh: float) -> Outcome:
        run = evaluate(tuning.curve, rules(switch), mode == "cooling")
        return Outcome(run.net_cost, run.too_cold_kh, run.other_kh, run.spare_k(limit_kh))

    comfort, inputs = experiment.scenario.comfort, experiment.rule_inputs
    band_k = float(np.median(inputs.schedules.zone_max_c - inputs.schedules.zone_min_c))
    # A reversible unit would change its mode at the other edge.
    band_k = max(band_k - experiment.scenario.heat_pump.cools, 0)
    allowed_kh = comfort.too_warm_limit_kh if mode == "cooling" else comfort.too_cold_limit_kh
    limit_kh = allowed_kh(experiment.span.hours)
    is_varied = bool(inputs.dearness.any() or inputs.favoured.any() or inputs.has_pv)
    switch, kept_kh = tune_switch(outcome, limit_kh, band_k, is_varied)
    if mode == "cooling" or kept_kh < 2 * limit_kh:  # which is worth no warning
        kept_kh = max(tuning.limit_kh, experiment.limit_kh)
    return Tuning(tuning.curve, outcome(switch, limit_kh).cost, kept_kh, rules(switch))
