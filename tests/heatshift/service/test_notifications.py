"""Alarms through Apprise, to a web hook on loopback."""

import json
import threading
from contextlib import closing
from http.server import BaseHTTPRequestHandler, HTTPServer

import pytest

from heatshift import HeatshiftError, load_scenario
from heatshift.inputs.loading import load_inputs
from heatshift.service.ui.notifications import Notifier, read_targets
from heatshift.simulation.experiment import Experiment

from faults import Fault, FaultyPlant
from support import START, eventually, flags, serving

# One of Apprise's plug-ins tries to import it.
pytestmark = pytest.mark.filterwarnings("ignore:'imghdr' is deprecated")


class Hook(BaseHTTPRequestHandler):
    def do_POST(self):
        message = json.loads(self.rfile.read(int(self.headers["Content-Length"])))
        self.server.messages += [message] * (self.server.status == 200)
        self.send_response(self.server.status)
        self.end_headers()

    def log_message(self, *_):
        pass


@pytest.fixture
def hook(tmp_path, monkeypatch):
    monkeypatch.setenv("no_proxy", "127.0.0.1")
    with HTTPServer(("127.0.0.1", 0), Hook) as server:
        server.messages, server.status, server.file = [], 200, tmp_path / "notify.txt"
        server.file.write_text(f"# the owner\njson://127.0.0.1:{server.server_port}/\n")
        (thread := threading.Thread(target=server.serve_forever, args=(0.01,))).start()
        yield server
        server.shutdown()
        thread.join()


def run(rig, hook, minutes):
    """Start the service anew, and wait for each message."""
    cycle = rig.start().cycle
    with closing(Notifier(read_targets(hook.file), cycle)) as notifier:
        for _ in range(minutes // 5):
            rig.step(300)
            notifier.update()
            notifier._thread.submit(int).result()
    cycle.store.commit()


def test_an_alarm_is_sent_once_with_its_remedy_and_again_when_it_ends(rig, hook):
    rig.run()
    rig.unit.false_readings = {"tank_temp_c": None}
    run(rig, hook, 5)
    assert hook.messages == []
    run(rig, hook, 30)
    run(rig, hook, 30)
    rig.unit.false_readings = {}
    run(rig, hook, 30)
    assert [m["title"].split(": ")[-1] for m in hook.messages] == ["alarm", "over"]
    assert all("check its sensor" in m["message"] for m in hook.messages)


def test_a_message_that_fails_is_an_alarm_and_is_sent_later(rig, hook):
    rig.unit.false_readings, hook.status = {"zone_temp_c": None}, 500
    run(rig, hook, 20)
    assert (set(rig.alarms), hook.messages) == ({"blind", "notify"}, [])
    hook.status = 200
    run(rig, hook, 20)
    assert (set(rig.alarms), len(hook.messages)) == ({"blind"}, 1)


def test_a_faulty_address_is_refused_by_its_line_and_not_shown(tmp_path):
    (path := tmp_path / "notify.txt").write_text("\nnothing://hunter2\n")
    with pytest.raises(HeatshiftError, match="line 2") as refusal:
        read_targets(path)
    assert "hunter2" not in str(refusal.value)


def test_the_service_as_a_process_tells_of_a_plant_that_has_no_room_sensor(peers, hook, files):
    house = load_scenario(None, {"data": files, "run.start": START})
    spec = Experiment(house, load_inputs(house)).plant_spec
    with serving(FaultyPlant(spec, [Fault("stuck", 85.0)])) as address:
        peers.serve(address, *flags(files), "--notify", hook.file)
        assert "usable room temperature" in eventually(lambda: hook.messages)[0]["message"]
