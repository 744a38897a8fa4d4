"""The Modbus transport: slow replies, and a serial port."""

import os
import select
import socket
import threading
import time
import tty
from contextlib import closing, contextmanager

from building import Setpoint
from plant_link.bridge.modbus import ModbusTransport

from support import run_command


def test_a_reply_that_is_too_slow_is_asked_for_again(bench):
    flow = {"address": 1, "min": 20, "max": 50, "normal": 0}
    b = bench({"modbus": {"timeout_s": 2}, "write": {"tank_temp_c": flow}})
    write, delays_s = b.unit.write, [3.0]
    b.unit.write = lambda *what: time.sleep(delays_s.pop() if delays_s else 0) or write(*what)
    b.bridge.apply(Setpoint(tank_temp_c=33.0), 900)
    assert (b.setpoint.tank_temp_c, b.bridge.describe()["faults"]) == (33, [])


@contextmanager
def serial_port_to(port):
    """A pseudo-terminal whose bytes go to a loopback port as they are. Yields its name."""
    (master, slave), done = os.openpty(), threading.Event()
    tty.setraw(slave)

    def relay(connection):
        while not done.is_set():
            for end in select.select([master, connection], [], [], 0.02)[0]:
                if end is connection:
                    os.write(master, connection.recv(256))
                else:
                    connection.sendall(os.read(master, 256))

    with socket.create_connection(("127.0.0.1", port)) as connection:
        (thread := threading.Thread(target=relay, args=(connection,))).start()
        try:
            yield os.ttyname(slave)
        finally:
            done.set()
            thread.join()
            os.close(master)
            os.close(slave)


def test_a_unit_is_read_and_written_over_a_serial_port_and_a_gateway(bench, tmp_path):
    (own := tmp_path / "own.toml").write_text('extends = "virtual"\n[modbus]\nframing = "rtu"\n')
    b = bench(str(own))
    assert b.bridge.measure().measurement.outdoor_temp_c == -5
    with serial_port_to(b.port) as name:
        with closing(ModbusTransport(name, b.profile.modbus)) as transport:
            transport.write(b.profile.write["tank_temp_c"], 33.5)
        assert b.setpoint == Setpoint(tank_temp_c=33.5)
        shown = run_command("bridge", "modbus", own, "--device", name, "--check").stdout
    assert "write.tank_temp_c holding 0 33.5" in " ".join(shown.split())
