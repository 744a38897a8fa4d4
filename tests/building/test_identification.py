"""The filter against statsmodels, and fits to houses whose parameters are known."""

from dataclasses import replace

import casadi
import numpy as np
import pandas as pd
import pytest
from scipy.linalg import expm
from statsmodels.tsa.statespace.kalman_filter import KalmanFilter as ReferenceFilter

from building import Home
from building.home import House
from building.identification.dataset import Dataset
from building.identification.fitting import fit
from building.identification.heat_source import (
    cop_correction,
    heat_by_data_sheet_kw,
    identified_heat_pump,
    size_factor,
)
from building.identification.kalman import KalmanFilter
from building.identification.model_selection import (
    TooLittleDataError,
    prepare_dataset,
    select_model,
)
from building.identification.model_structures import FLOOR, FLOOR_AND_WALL, STRUCTURES, WALL, ZONE
from building.identification.model_update import evaluate_update, identified_home
from building.identification.predictions import free_run_c, predicted_c
from building.identification.uncertainty import parameter_estimates, remedies, time_constants_h

from support import START_S, real_file, winter

HOME = Home()


def logged(capacities, conductances, days=14, seed=0, heat_kw=None, warmer_k=0.0, stray_kw=0.0):
    """A chain of masses by its own equations. Heat enters the first, and the last is the room,
    which has 0.5 kW of gains and 4 m² of sun, and the last conductance to outdoors."""
    random, weather, size = np.random.default_rng(seed), winter(days, seed), len(capacities)
    outdoor_c, ghi = weather["temp_c"].to_numpy() + warmer_k, weather["ghi_w_m2"].to_numpy()
    usual_kw = conductances[-1] * (21 - outdoor_c.mean()) - 0.6
    switched = 2 * usual_kw * np.repeat(random.permutation(4 * days) % 2, 6)
    heat_kw = switched if heat_kw is None else np.full(len(ghi), float(heat_kw))
    gains_kw = 0.5 + 0.004 * ghi + stray_kw * random.standard_normal(len(ghi))
    flows = np.zeros((size + 1, size + 1))
    for node, kw_k in enumerate(conductances):
        flows[node : node + 2, node : node + 2] += kw_k * np.array([[-1, 1], [1, -1]])
    rates = flows[:size, :size] / np.array(capacities)[:, None]
    step, temps_c, room_c = expm(rates), np.full(size, 21.0), []
    for hour in range(len(ghi)):
        room_c.append(temps_c[-1])
        kw = np.zeros(size)
        kw[0] += heat_kw[hour]
        kw[-1] += gains_kw[hour] + conductances[-1] * outdoor_c[hour]
        steady_c = -np.linalg.solve(flows[:size, :size], kw)
        temps_c = steady_c + step @ (temps_c - steady_c)
    return Dataset(
        start_s=START_S,
        step_s=3600,
        zone_temp_c=room_c + 0.03 * random.standard_normal(len(ghi)),
        outdoor_temp_c=outdoor_c,
        heat_kw=heat_kw,
        ghi_w_m2=ghi,
    )


@pytest.mark.parametrize("structure", STRUCTURES, ids=lambda s: s.name)
def test_every_structure_has_the_homes_mass_and_heat_loss(structure):
    network = structure.network(structure.values_of(HOME))
    assert sum(network.capacities_kwh_k.values()) == pytest.approx(6.9 + 5.4 + 0.13)
    rates, by_input = network.state_space()
    steady_c = -np.linalg.solve(rates, by_input @ network.inputs(zone=1.9, outdoor=0.0))
    assert steady_c[network.index("zone")] == pytest.approx(10)


@pytest.mark.parametrize("hours", [1 / 12, 1, 2])
def test_symbols_are_discretised_as_numbers_are(hours):
    values, symbol = FLOOR_AND_WALL.values_of(HOME), casadi.SX.sym("zone_h")
    symbolic = FLOOR_AND_WALL.network(values | {"zone_h": symbol}).discretise(hours).end
    function = casadi.Function("f", [symbol], [symbolic.to_temps, symbolic.to_inputs])
    for zone_h in (0.2, 15, 1000):
        numeric = FLOOR_AND_WALL.network(values | {"zone_h": zone_h}).discretise(hours).end
        expected = np.hstack([numeric.to_temps, numeric.to_inputs])
        assert casadi.horzcat(*function(zone_h)).full() == pytest.approx(expected, abs=1e-7)


def test_the_filter_agrees_with_statsmodels_where_readings_are_missing():
    log, values = logged([5, 8], [1.0, 0.2], days=3), FLOOR.values_of(HOME)
    log.zone_temp_c[[5, 20, 21, 22]] = np.nan
    kalman = KalmanFilter(FLOOR, log)
    to_temps, drive = kalman.transition(values)
    by_node = FLOOR.network(values).discretise(1).end.to_inputs[:, :2] * 0.19 * 2.0
    theirs = ReferenceFilter(1, 2, design=[[0, 1]], obs_cov=[[0.05**2]], selection=np.eye(2))
    theirs.bind(log.zone_temp_c.copy())
    theirs["transition"], theirs["state_cov"] = to_temps, by_node @ by_node.T
    theirs["state_intercept"] = drive.T
    theirs.initialize_known(np.full(2, log.zone_temp_c[0]), 25 * np.eye(2))
    expected, ours, read = theirs.filter(), kalman(values), np.isfinite(log.zone_temp_c)
    assert ours.temps_c == pytest.approx(expected.filtered_state.T, abs=1e-6)
    assert ours.errors_k[read] == pytest.approx(expected.forecasts_error[0, read], abs=1e-6)
    variances_k2 = expected.forecasts_error_cov[0, 0, read]
    assert ours.variances_k2[read] == pytest.approx(variances_k2, rel=1e-5)
    assert kalman.counts.sum() == 72 - 4 - 1


def test_the_derivatives_are_those_of_differences():
    kalman = KalmanFilter(FLOOR_AND_WALL, logged([5, 8], [1.0, 0.2], days=2))
    values, names = FLOOR_AND_WALL.values_of(HOME), ("loss_kw_k", "wall_h", "sun_k", "sensor_k")
    slopes = kalman.slopes(values, names)
    for column, name in enumerate(names):
        up, down = (kalman(values | {name: values[name] * f}) for f in (1.0001, 0.9999))
        for kind in (0, 1):
            difference = (up[kind] - down[kind]) / (0.0002 * values[name])
            assert slopes[kind][:, column] == pytest.approx(difference, rel=1e-3, abs=1e-6)


def test_an_unheated_room_is_predicted_to_cool_exponentially_and_from_the_past_alone():
    zeros, values = np.zeros(30), ZONE.values_of(HOME) | {"zone_h": 50, "gains_k": 0}
    log = Dataset(
        start_s=0, step_s=3600, zone_temp_c=zeros + 20, outdoor_temp_c=zeros, heat_kw=zeros
    )
    free_c = free_run_c(KalmanFilter(ZONE, log), values, 0)
    assert free_c[1:] == pytest.approx(20 * np.exp(-np.arange(1, 30) / 50))
    ahead_c = predicted_c(KalmanFilter(ZONE, log), values, 6)
    log.zone_temp_c[15:] = 30
    changed_c = predicted_c(KalmanFilter(ZONE, log), values, 6)
    assert changed_c[7:21] == pytest.approx(ahead_c[7:21])
    assert changed_c[21] > ahead_c[21] + 1


def test_one_mass_is_found_and_no_higher_order_is_picked():
    found = select_model(logged([9], [0.3]), HOME)
    assert found.fit.structure == ZONE
    truths = {
        "heat_loss_w_k": 300,
        "zone_capacity_kwh_k": 9,
        "internal_gains_kw": 0.5,
        "solar_aperture_m2": 4,
    }
    for name, estimate in parameter_estimates(found.fit).items():
        assert estimate.value == pytest.approx(truths[name], rel=0.1)
        assert estimate.determined
    assert time_constants_h(found.fit)[0].value == pytest.approx(30, rel=0.02)


def test_a_screed_is_found_through_gaps_and_a_wild_reading():
    log = logged([8, 4], [0.7, 0.12], seed=1)
    log.zone_temp_c[np.random.default_rng(0).random(len(log)) < 0.2] = np.nan
    log.heat_kw[100:130], log.outdoor_temp_c[200:210], log.zone_temp_c[251] = np.nan, np.nan, 30
    found = select_model(log, HOME)
    assert found.fit.structure == FLOOR
    assert np.isnan(found.log.zone_temp_c[251])
    home = identified_home(HOME, found.log, found.fit, HOME.heat_pump)
    emitter, house = home.emitter, home.house
    assert (
        emitter.capacity_kwh_k + emitter.water_capacity_kwh_k,
        house.capacity_kwh_k,
        emitter.to_zone_kw_k,
    ) == pytest.approx((8, 4, 0.7), rel=0.1)
    assert house.heat_loss_kw_k == pytest.approx(0.12, rel=0.03)


def test_the_intervals_hold_the_truth_about_as_often_as_they_say():
    names, misses = ("loss_kw_k", "zone_h", "gains_k", "sun_k", *ZONE.noises), []
    for seed in range(40):
        log = logged([9], [0.3], days=7, seed=seed, stray_kw=0.3)
        loss = parameter_estimates(fit(KalmanFilter(ZONE, log), ZONE.values_of(HOME), names))[
            "heat_loss_w_k"
        ]
        misses.append(2 * (loss.value - 300) / (loss.high - loss.low))
    assert np.mean(np.abs(misses) < 1) >= 0.85
    assert np.std(misses) > 0.25, "they are far wider than the errors"


@pytest.mark.parametrize(
    ("changes", "open_name", "remedy"),
    [
        ({"heat_kw": 0, "warmer_k": 17}, "heat_loss_w_k", "days with heating"),
        ({"heat_kw": 3}, "internal_gains_kw", "heat that changes"),
        ({"days": 3}, "internal_gains_kw", "two to four weeks"),
    ],
    ids=["summer", "steady heater", "three days"],
)
def test_data_that_cannot_tell_leave_parameters_undetermined(changes, open_name, remedy):
    log = logged([5, 8], [1.0, 0.2], stray_kw=0.5, **changes)
    found = parameter_estimates(select_model(log, HOME, [FLOOR]).fit)
    open_names = [name for name, estimate in found.items() if not estimate.determined]
    assert open_name in open_names
    assert any(remedy in text for text in remedies(log, open_names))


def test_readings_without_inputs_are_too_little():
    log = logged([9], [0.3], days=2)
    log.heat_kw[10:] = np.nan
    with pytest.raises(TooLittleDataError):
        select_model(log, HOME)


def test_a_long_logbook_takes_longer_steps_with_the_same_heat():
    ramp = np.arange(4000.0)
    log = Dataset(start_s=0, step_s=300, zone_temp_c=ramp, outdoor_temp_c=ramp, heat_kw=ramp)
    ready = prepare_dataset(log, HOME)
    assert (ready.step_s, *ready.zone_temp_c[:2], *ready.heat_kw[:2]) == (900, 0, 3, 1, 4)


def test_armadillo_gives_the_published_two_node_fit_under_its_assumptions():
    """No gains, inputs straight between the rows, and not the last row, which jumps by 1 K."""
    table = pd.read_csv(real_file("house_armadillo.csv"))[:-1]
    outdoor_c = table["T_ext"].rolling(2).mean().shift(-1).to_numpy()
    log = Dataset(
        start_s=0,
        step_s=1800,
        zone_temp_c=table["T_int"].to_numpy(),
        outdoor_temp_c=outdoor_c,
        heat_kw=table["P_hea"].to_numpy() / 1000,
    )
    prior = WALL.values_of(HOME) | {"gains_k": 0.0, "heat_lead": 0.5}
    found = parameter_estimates(fit(KalmanFilter(WALL, log), prior, (*WALL.physical, *WALL.noises)))
    assert 0.001 / found["wall_to_outdoor_kw_k"].value == pytest.approx(0.01759, abs=0.00093)
    assert 0.001 / found["zone_to_wall_kw_k"].value == pytest.approx(0.00198, abs=2 * 0.00008)
    assert 3.6 * found["wall_capacity_kwh_k"].value == pytest.approx(14.65, rel=0.02)
    assert 3.6 * found["zone_capacity_kwh_k"].value == pytest.approx(1.64, rel=0.1)


def metered(cop_factor=1.0, size=1.0):
    log, pump = logged([9], [0.3]), HOME.heat_pump
    tank_c = np.full(len(log), 35.0)
    wanted_kw = np.random.default_rng(0).uniform(2, 8, len(log))
    heat_kw = np.minimum(wanted_kw, size * pump.capacity_kw(log.outdoor_temp_c, tank_c))
    electricity_kw = heat_kw / pump.cop(log.outdoor_temp_c, tank_c) / cop_factor
    return replace(log, heat_kw=heat_kw, electricity_kw=electricity_kw, tank_temp_c=tank_c)


def test_the_meters_correct_the_cop_although_the_element_ran_at_times():
    log = metered(cop_factor=0.85)
    log.electricity_kw[30:54] += 3
    log.heat_kw[30:54] += 3
    pump, correction = identified_heat_pump(log, HOME)
    assert correction.factor[0] == pytest.approx(0.85, abs=0.01)
    assert pump.cop(2, 35) == pytest.approx(0.85 * HOME.heat_pump.cop(2, 35), rel=0.015)
    assert pump.scale == 1


def test_a_cop_that_no_machine_has_is_not_taken_over():
    pump, correction = identified_heat_pump(metered(cop_factor=0.3), HOME)
    assert pump == HOME.heat_pump
    assert not correction.is_plausible
    assert cop_correction(replace(metered(), electricity_kw=None), HOME) is None


def test_a_plateau_in_the_load_tells_the_size():
    assert size_factor(metered(size=0.6), HOME) == pytest.approx(0.6)


def test_electricity_beyond_the_compressors_is_the_elements():
    log, pump = metered()[:2], HOME.heat_pump
    cop, most_kw = (f(log.outdoor_temp_c, 35) for f in (pump.cop, pump.capacity_kw))
    heat_kw = heat_by_data_sheet_kw(log, np.array([1, most_kw[1] / cop[1] + 2]), HOME)
    assert heat_kw == pytest.approx([cop[0], most_kw[1] + 2 * HOME.heater.efficiency])


def test_a_model_is_adopted_only_if_it_predicts_recent_days_better():
    log = logged([5.53, 6.9], [1.05, 0.3], days=8)
    first = evaluate_update(log, HOME, HOME)
    assert first.adopted
    assert first.home.house.heat_loss_kw_k == pytest.approx(0.3, rel=0.05)
    right = Home(house=House(heat_loss_kw_k=0.3, internal_gains_kw=0.5, solar_aperture_m2=4))
    assert not evaluate_update(log, HOME, right).adopted
    assert evaluate_update(log[:120], HOME, HOME) is None
