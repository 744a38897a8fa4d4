"""A bridge as a process, on a fast clock, against integrations that are slow and that lie."""

import math
import time
from contextlib import ExitStack, suppress

import pytest

from building import Setpoint
from plant_link import PlantClient, PlantError

from home_assistant import StandIn, answers
from support import eventually

SHIFT, HOT_WATER = "number.shift", "number.hot_water"


class Cloud:
    """What is behind the stand-in's numbers. Times are on the bridge's clock."""

    def __init__(self, ha, speed):
        self.ha, self.speed, self.calls, self._due = ha, speed, [], []
        self.lag_s, self.takes_real_s, self.refusal, self.stale_reads = 0, 0, None, []
        self.held = {}

    @property
    def now_s(self):
        return self.speed * time.monotonic()

    @property
    def values(self):
        return [value for _, value in self.calls]

    def hold(self, entity, value, **attributes):
        self.held[entity] = value
        self.ha.report(entity, float(value), **attributes)

    def write(self, entity, value):
        self.calls.append((self.now_s, value))
        time.sleep(self.takes_real_s)
        if not self.refusal:
            self._due.append((self.now_s + self.lag_s, entity, value))
        return self.refusal

    def update(self):
        """Called before each read, so that nothing depends on when a thread gets to run."""
        for due in [due for due in self._due if due[0] <= self.now_s]:
            self._due.remove(due)
            self.held[due[1]] = due[2]
        stale = {SHIFT: self.stale_reads.pop()} if self.stale_reads else {}
        for entity, value in (self.held | stale).items():
            self.ha.report(entity, float(value))

    def wait(self, seconds):
        time.sleep(seconds / self.speed)


@pytest.fixture
def linked(peers, tmp_path):
    """Starts a bridge, and returns the cloud, with that process and a client of it."""
    with ExitStack() as stack:
        ha = StandIn(tmp_path)
        stack.callback(ha.stop)

        def made(*more, speed=1, owners=0):
            eventually(lambda: answers(ha))
            ha.report("sensor.room", 21, "°C")
            ha.cloud = cloud = Cloud(ha, speed)
            cloud.hold(SHIFT, owners, min=-10, max=10, step=1)
            cloud.hold(HOT_WATER, 48, min=30, max=65, step=1, unit_of_measurement="°C")
            now_s = int(time.time())
            cloud.bridge = peers.heatshift(
                *("bridge", "home-assistant", "--url", ha.url, "--token-file", ha.token_file),
                *("--read=zone_temp_c=sensor.room", f"--write=curve_offset_k={SHIFT}", *more),
                *("--bind=tcp://127.0.0.1:*", f"--pace={speed},{now_s},{now_s}"),
            )
            # As patient as the service is.
            client = PlantClient(cloud.bridge.announcement["address"], timeout_s=3, attempts=2)
            cloud.client = stack.enter_context(client)
            cloud.order = lambda k, **more: client.apply(Setpoint(curve_offset_k=k, **more), 7200)
            return cloud

        made.ha = ha
        yield made


def is_in_control(cloud):
    described = cloud.client.describe()
    return described["holding"] and not described["faults"]


def test_a_stale_read_is_not_the_owners_doing(linked):
    cloud = linked("--timer=timer.heatshift", speed=600, owners=2)
    for order, stale in (-5, 2), (-3, -3):
        cloud.order(order)
        eventually(lambda order=order: cloud.held[SHIFT] == 2 + order)
        cloud.stale_reads = [stale] * 3  # each poll reads three entities
        eventually(lambda: not cloud.stale_reads)
        cloud.wait(300)
        assert (is_in_control(cloud), cloud.ha.get("timer.heatshift")) == (True, "active")
    assert (cloud.bridge.stop(), cloud.values) == (0, [-3, -1, 2])


def test_an_order_that_arrives_after_it_was_taken_back_is_undone_again(linked):
    cloud = linked(speed=600, owners=2)
    cloud.lag_s = math.inf
    cloud.order(-5)
    eventually(lambda: cloud.calls)
    cloud.lag_s = 0
    cloud.client.release()
    eventually(lambda: len(cloud.calls) == 2)
    assert cloud.ha.get("timer.heatshift_number_shift") == "active"
    cloud.held[SHIFT] = -3
    eventually(lambda: cloud.ha.get("timer.heatshift_number_shift") == "idle")
    assert (cloud.held[SHIFT], cloud.values) == (2, [-3, 2, 2])


def test_a_day_of_refusals_takes_few_calls_and_ever_fewer(linked):
    cloud = linked(speed=10_000)
    cloud.refusal, until_s = "Too many requests", cloud.now_s + 86_400
    while cloud.now_s < until_s:
        with suppress(PlantError):
            cloud.order(-2)
        cloud.wait(600)
    times_s = [at_s for at_s, _ in cloud.calls]
    assert 10 < len(times_s) <= 45
    assert times_s[-1] - times_s[-3] > 3500 > times_s[1] - times_s[0]


@pytest.mark.parametrize("minutes", [5, 15, 30])
def test_a_write_that_shows_only_at_the_next_poll_is_made_once(linked, minutes):
    cloud = linked(speed=40 * minutes)
    cloud.lag_s = 60 * minutes
    for order in (-2, 3):
        cloud.order(order)
        eventually(lambda order=order: not is_in_control(cloud) or cloud.held[SHIFT] == order)
    assert (is_in_control(cloud), cloud.values) == (True, [-2, 3])


def test_a_write_that_takes_twelve_seconds_is_waited_for(linked):
    cloud = linked()
    cloud.takes_real_s = 12
    cloud.order(-2)
    eventually(lambda: cloud.client.measure() and (not is_in_control(cloud) or cloud.held[SHIFT]))
    assert (is_in_control(cloud), cloud.values) == (True, [-2])


@pytest.mark.parametrize(("owners", "highest", "values"), [(3, 5, [-2, 8, 3]), (8, 2, [3, 10, 8])])
def test_orders_are_relative_to_the_owners_offset(linked, owners, highest, values):
    cloud = linked(owners=owners)
    for order in (-5, 5):
        cloud.order(order)
        eventually(lambda order=order: cloud.held[SHIFT] == min(owners + order, 10))
    limits = cloud.client.describe()["limits"]["curve_offset_k"]
    assert (limits["min"], limits["max"]) == (-5, highest)
    assert (cloud.bridge.stop(), cloud.values) == (0, values)


def test_a_sensor_that_reports_only_a_change_may_be_silent_for_a_day(linked, peers):
    cloud = linked()
    cloud.ha.backdate("sensor.room", 24 * 3600)
    sources = "--set=service.weather_source=own", "--set=tariff.kind=fixed"
    service = peers.serve(cloud.client.address, *sources, "--set=tariff.price_per_kwh=0.3")
    status = service.status_when(lambda status: status["mode"] == "controlling")
    assert (status["measurement"]["zone_temp_c"], status["alarms"]) == (21, [])
    cloud.ha.backdate("sensor.room", 13 * 3600)
    assert eventually(lambda: cloud.client.measure().measurement.zone_temp_c is None)


def test_the_safeguard_has_every_output_and_the_owners_latest_value(linked):
    cloud = linked(f"--write=hot_water_temp_c={HOT_WATER}", speed=3600, owners=1)
    eventually(lambda: cloud.client.measure().measurement.zone_temp_c)
    cloud.held[SHIFT] = 3
    eventually(lambda: cloud.ha.automations)
    cloud.order(-2, hot_water_temp_c=60)
    eventually(lambda: cloud.held == {SHIFT: 1, HOT_WATER: 60})
    cloud.bridge.kill()
    timer = "timer.heatshift_number_hot_water"
    assert cloud.ha.get(timer) == "active"
    assert cloud.ha.automations == {
        SHIFT: {"timer": timer, "output": SHIFT, "usual": "3.0"},
        HOT_WATER: {"timer": timer, "output": HOT_WATER, "usual": "48.0"},
    }


def test_a_second_bridge_neither_writes_nor_takes_the_firsts_order_for_the_owners(linked, peers):
    cloud = linked(owners=1)
    cloud.order(-3)
    eventually(lambda: cloud.held[SHIFT] == -2)
    second = peers.heatshift(*cloud.bridge.process.args[3:-1], "--state", peers.folder / "second")
    with PlantClient(second.announcement["address"]) as client:
        with suppress(PlantError):
            client.apply(Setpoint(curve_offset_k=2), 3600)
        assert "another heatshift keeps" in eventually(lambda: client.describe()["faults"])[0]
        assert cloud.bridge.stop() == 0
        client.apply(Setpoint(curve_offset_k=2), 3600)
        eventually(lambda: cloud.held[SHIFT] == 3)
    assert (second.stop(), cloud.values) == (0, [-2, 1, 3, 1])


def test_nothing_is_written_without_the_safeguard_unless_it_is_declined(linked):
    linked.ha.is_admin = False
    cloud = linked()
    with suppress(PlantError):
        cloud.order(-2)
    assert "--safeguard no" in eventually(lambda: cloud.client.describe()["faults"])[0]
    assert (cloud.bridge.stop(), cloud.calls) == (0, [])
    linked.ha.is_admin = True
    (cloud := linked("--safeguard=no")).order(-2)
    assert (eventually(lambda: cloud.values), cloud.ha.timers) == ([-2], [])
