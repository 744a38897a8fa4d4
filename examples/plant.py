"""A plant that speaks heatshift's protocol with nothing but pyzmq and json: a room and a tank."""

import json
import sys
import time

import zmq

socket = zmq.Context().socket(zmq.REP)
socket.maxmsgsize = 65_536
socket.bind(sys.argv[1] if len(sys.argv) > 1 else "tcp://127.0.0.1:5555")
print(socket.last_endpoint.decode(), flush=True)

room_c, tank_c, outdoor_c, heat_kwh = 20.0, 28.0, 0.0, 0.0
setpoint_kw, held_until, clock, replies = None, 0.0, time.monotonic(), {}

while True:
    try:
        request = json.loads(socket.recv())
        while clock < time.monotonic():  # catch up, a second at a time
            thermostat_kw = 6.0 if room_c < 20.5 and tank_c < 35 else 0.0
            is_held = setpoint_kw is not None and clock < held_until
            heat_kw = setpoint_kw if is_held else thermostat_kw
            floor_kw = 0.5 * (tank_c - room_c)
            tank_c += (heat_kw - floor_kw) / 0.93 / 3600
            room_c += (floor_kw + 0.45 - 0.19 * (room_c - outdoor_c)) / 12 / 3600
            heat_kwh, clock = heat_kwh + heat_kw / 3600, clock + 1
        if request["id"] not in replies:  # a repeated id is answered, but not executed
            if request["op"] in ("apply", "release"):
                kw = request.get("setpoint", {}).get("hp_heat_kw")
                setpoint_kw = None if kw is None else min(max(kw, 0.0), 9.0)  # limits of its own
                held_until = clock + min(request.get("hold_s", 0), 7200)
                print(request["op"], setpoint_kw, flush=True)
            now = time.strftime("%Y-%m-%dT%H:%M:%SZ", time.gmtime())
            measured = {"zone_temp_c": room_c, "tank_temp_c": tank_c, "outdoor_temp_c": outdoor_c}
            replies = dict(list(replies.items())[-1000:])
            replies[request["id"]] = {
                "plant": {"clock": "wall", "accepts": ["power"]},
                "measurement": {"time": now, "heat_meter_kwh": heat_kwh, **measured},
            }
        socket.send_json({"v": 1, "id": request["id"], "ok": True, **replies[request["id"]]})
    except (ValueError, KeyError, TypeError, AttributeError) as error:
        socket.send_json({"ok": False, "error": {"code": "bad_request", "message": str(error)}})
