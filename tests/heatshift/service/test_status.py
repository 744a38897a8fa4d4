"""What the status reports."""

import pytest

from building import Setpoint


@pytest.mark.parametrize("preset", ["family-home", "sg-ready", "old-house"])
def test_each_preset_runs_and_explains_its_plan(make, preset):
    rig, reasons = make(preset=preset).start(), set()
    rig.run()
    for _ in range(60):
        rig.step(1800)
        reasons.add(rig.status["reason"].split()[0])
        assert rig.alarms == {}
    assert len(reasons) > 1
    assert rig.unit.zone_temps_c[-1] > rig.status["plan"]["zone_min_c"][0] - 0.3
    if preset == "sg-ready":
        assert all(
            setpoint == Setpoint(sg_ready=setpoint.sg_ready) for _, setpoint, _ in rig.unit.applied
        )


def test_the_status_claims_no_more_than_is_known(rig, clock):
    rig.run()
    described = rig.unit.describe() | {"holding": False, "stuck": True, "faults": ["it is away"]}
    rig.unit.describe = lambda: described
    rig.step(60)
    assert "dropped its setpoint: it is away" in rig.alarms["refusal"]
    assert "cannot be reached" in rig.status["reason"]
    assert "last order" in rig.alarms["stuck"]
    clock.advance(7200)
    assert rig.status["measurement"]["zone_temp_c"] is None
