"""The budget of writes."""

import numpy as np
import pytest

from building import Setpoint
from building.signals import FieldLimits
from mpc.actuators.budget import WriteBudget


@pytest.mark.parametrize("per_day", [2, 5, 20, 72])
def test_no_day_takes_the_owners_tenth_of_the_budget_and_most_of_the_rest_is_used(per_day):
    budget = WriteBudget({"tank_temp_c": FieldLimits(20, 60, 1, per_day)})
    random, sent = np.random.default_rng(per_day), [0]
    for _ in range(5 * 288):
        budget.refill(1 / 12)
        sent.append(budget(Setpoint(tank_temp_c=random.uniform(15, 65))).tank_temp_c)
    writes = np.convolve(np.diff(sent) != 0, np.ones(288), "valid")
    assert writes.max() <= per_day - per_day // 10
    assert writes.mean() > 0.45 * per_day
    assert set(sent[1:]) <= set(range(20, 61))


def test_small_changes_leave_writes_for_a_large_one():
    budget = WriteBudget({"tank_temp_c": FieldLimits(None, None, None, 20)})
    assert [budget.write("tank_temp_c", c) for c in (30, 31, 32, 30, 31, 40)] == [
        *(30, 30, 32, 32, 32, 40)
    ]
