"""A fake plant and a bare socket, for the tests of the link's client and server."""

import time
from contextlib import contextmanager

import zmq
import zmq.auth

from building import Measurement
from plant_link import Reading

from support import START


class Recorder:
    """A plant that records its setpoints, and can delay its reply."""

    def __init__(self, delay_s=0.0):
        self.applied, self.delay_s = [], delay_s

    def describe(self):
        return {"clock": "simulated", "accepts": ["power"]}

    def measure(self):
        meter = float(len(self.applied))
        return Reading(Measurement(time=START, zone_temp_c=float("nan"), heat_meter_kwh=meter))

    def apply(self, setpoint, hold_s):
        self.applied.append((setpoint, hold_s))
        time.sleep(self.delay_s)
        return self.measure()

    def release(self):
        raise ZeroDivisionError("a fault")


@contextmanager
def plain_socket(kind):
    with zmq.Context() as context, context.socket(kind) as socket:
        socket.linger, socket.rcvtimeo = 0, 20_000
        yield socket
