"""One output, driven for days over a made-up link that is late, stale and refusing."""

import math
import random
from contextlib import suppress
from functools import partial

import pytest

from building import Setpoint
from plant_link import PlantError
from plant_link.bridge.plant import Bridge
from plant_link.bridge.profile import DeviceProfile
from plant_link.bridge.transport import DeviceError, Transports
from plant_link.clock import REAL
from plant_link.state_folder import StateFolder

HOUR_S, STEP_S = 3600, 120
SHIFT = {"entity": "number.shift", "min": -5, "max": 5, "step": 1, "unit_min": -40, "unit_max": 40}
PROFILE = DeviceProfile(write={"curve_offset_k": SHIFT}, limits={"yield_hours": 2})


class Killed(BaseException):
    pass


class Link:
    """A unit behind a cloud. Writes arrive in order, and a read may be from an earlier time."""

    def __init__(self, clock, owners=0.0, seed=0):
        self.clock, self.random, self.calls_s = clock, random.Random(seed), []
        self.past = [(-math.inf, owners)]
        """From when on the unit holds each value."""
        self.lag_s = self.stale_s = self.stale = self.refused = self.lost = self.killed = 0

    def held(self, ago_s=0):
        return next(v for at_s, v in reversed(self.past) if at_s <= self.clock.time() - ago_s)

    def read_back(self, point):
        return self.held(self.random.uniform(0, self.stale_s) * self._happens(self.stale))

    def guard(self, point, normal):
        self.usual = normal

    def write(self, point, value):
        if self._happens(self.killed):
            raise Killed
        self.calls_s.append(self.clock.time())
        is_refused = self._happens(self.refused)
        if not self._happens(0.8 if is_refused else self.lost):  # some refused ones do arrive
            arrives_s = self.clock.time() + self.random.uniform(0, self.lag_s)
            self.past.append((max(arrives_s, self.past[-1][0]), value))
        if self._happens(self.killed):
            raise Killed
        if is_refused:
            raise DeviceError("too many requests")

    def _happens(self, chance):
        return self.random.random() < chance


class Run:
    def __init__(self, link, folder):
        folder.write = partial(folder.write, sync=False)
        self.link, self._folder = link, folder
        self.restart()

    def restart(self):
        self.bridge = Bridge(PROFILE, Transports(None, None, self.link), self._folder, REAL)

    def do(self, action):
        try:
            with suppress(PlantError):
                action(self.bridge)
        except Killed:
            self.restart()

    def order(self, k):
        self.do(lambda bridge: bridge.apply(Setpoint(curve_offset_k=k), 2 * HOUR_S))

    def wait(self, seconds):
        for _ in range(round(seconds / STEP_S)):
            self.link.clock.advance(STEP_S)
            self.do(Bridge.tick)


@pytest.fixture
def folder(tmp_path):
    with StateFolder(tmp_path) as opened:
        yield opened


@pytest.mark.parametrize("seed", range(30))
def test_the_unit_ends_on_the_owners_latest_value_within_the_limit_of_calls(clock, folder, seed):
    draw = random.Random(seed)
    link = Link(clock, owners := float(draw.randint(-8, 8)), seed)
    link.lag_s, link.stale_s = draw.choice([0, 300, 1800]), draw.choice([300, 1500])
    link.stale, link.killed = draw.choice([0, 0.05, 0.3]), draw.choice([0, 0.05])
    link.lost = draw.choice([0, 0.1])
    run, end_s = Run(link, folder), clock.time() + 72 * HOUR_S
    run.wait(STEP_S)
    while clock.time() < end_s:
        match draw.choices(["order", "release", "kill", "outage", "owner"], [12, 2, 2, 1, 1])[0]:
            case "order":
                run.order(draw.randint(-5, 5))
            case "release":
                run.do(Bridge.release)
            case "kill":
                clock.advance(draw.choice([0, 600, 4 * HOUR_S]))
                run.restart()
            case "outage":
                link.refused = draw.choice([0, 0, 0.5, 1])
            case "owner" if link.past[-1][0] <= clock.time():  # or our write would overtake it
                # No bridge could tell a value that it has just written from a stale read of it.
                (record,) = run.bridge.outputs._log.records.values()
                free = set(range(-8, 9)) - {
                    link.held(),
                    record.sent,
                    record.normal,
                    *record.earlier,
                }
                link.past.append((clock.time(), value := float(draw.choice(sorted(free)))))
                calls, stale, link.stale = len(link.calls_s), link.stale, 0
                run.wait(STEP_S)
                assert len(link.calls_s) == calls
                owners, link.stale = value, stale
        run.wait(draw.expovariate(1 / 1500))
    link.refused = link.lost = 0
    run.do(Bridge.release)
    run.wait(6 * HOUR_S)
    assert (link.past[-1][1], run.bridge.is_released) == (owners, True)
    most = max(sum(0 <= s - at_s < 24 * HOUR_S for s in link.calls_s) for at_s in link.calls_s)
    assert 5 < most <= 20 + 25


def test_a_link_that_has_always_been_quick_has_a_lost_write_repeated_soon(clock, folder):
    def minutes_until_it_is_repeated():
        link.lost = 1
        run.order(5)
        link.lost, since_s = 0, clock.time()
        while link.held() != 5:
            run.wait(STEP_S)
        return (clock.time() - since_s) / 60

    run = Run(link := Link(clock), folder)
    assert minutes_until_it_is_repeated() == 60
    for number in range(120):
        run.order(number % 2)
        run.wait(1.5 * HOUR_S)
    assert minutes_until_it_is_repeated() == 2


def test_a_link_that_is_slower_than_any_known_is_learnt(clock, folder):
    run = Run(link := Link(clock), folder)
    link.random.uniform = lambda low, high: high
    link.lag_s, calls = 1.3 * HOUR_S, []
    for order in (-2, 3, -4):
        link.calls_s.clear()
        for _ in range(4):
            run.order(order)
            run.wait(HOUR_S)
        calls.append(len(link.calls_s))
    assert (calls, run.bridge.describe()["faults"]) == ([2, 1, 1], [])


def test_a_write_that_shows_at_once_and_is_then_denied_never_becomes_the_owners(clock, folder):
    run = Run(link := Link(clock, owners=2.0), folder)
    run.order(-3)
    run.wait(1.5 * HOUR_S)
    write = link.write
    link.write = lambda *what: write(*what) or link.past.append((clock.time() + 1800, -1.0))
    for _ in range(12):
        run.order(4)
        run.wait(HOUR_S)
    link.write = write
    run.do(Bridge.release)
    run.wait(4 * HOUR_S)
    assert link.held() == 2
