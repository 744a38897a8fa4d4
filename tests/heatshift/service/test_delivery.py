"""Each setpoint reaches the plant once, through lost replies and restarts."""

import pytest

from plant_link import LinkError


def lose_the_reply(rig):
    send = rig.client.apply

    def unanswered(*arguments):
        send(*arguments)
        raise LinkError("no answer")

    rig.client.apply = unanswered
    rig.run()
    del rig.client.apply
    assert list(rig.alarms) == ["plant"]


@pytest.mark.parametrize("killed", [False, True])
def test_a_setpoint_whose_reply_was_lost_is_not_applied_again(rig, killed):
    lose_the_reply(rig)
    if killed:
        rig.start()
    rig.step(60)
    assert (len(rig.unit.applied), rig.alarms) == (1, {})
    assert rig.column("SELECT outcome FROM setpoints") == ["sent", "applied"]


def test_a_plant_that_has_restarted_gets_the_rest_of_the_step_under_a_new_id(rig):
    lose_the_reply(rig)
    rig.restart_the_link()
    rig.step(600)
    assert [hold_s for *_, hold_s in rig.unit.applied] == [3720, 3120]
    assert len(set(rig.column("SELECT request_id FROM setpoints"))) == 2


@pytest.mark.parametrize(("away_s", "cause"), [(30, None), (1200, "back in control")])
def test_a_stop_releases_the_unit_and_a_start_takes_it_again(rig, clock, away_s, cause):
    rig.run(0.25)
    rig.cycle.sender.stop(int(clock.time()))
    rig.cycle.store.commit()
    assert rig.unit.releases == 1
    assert rig.unit.applied[0][2] == 3720
    rig.unit.applied.clear()
    rig.start().step(away_s)
    assert [hold_s for *_, hold_s in rig.unit.applied] == [2820 - away_s]
    assert rig.column("SELECT cause FROM plans")[1:] == [cause] * bool(cause)
