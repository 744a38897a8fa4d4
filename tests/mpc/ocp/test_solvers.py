"""The solvers against each other, and their failures."""

import sys

import numpy as np
import pytest

from mpc.ocp.planner import NoSolverError

from mpc_support import HOURS, controller, measured, planned
from support import horizon_data


@pytest.mark.parametrize("other", ["ipopt", "daqp"])
def test_another_solver_finds_the_same_plan(other):
    ahead = horizon_data(0.3 + 0.1 * np.sin(HOURS / 2), 3 * np.sin(HOURS / 4))
    ours, theirs = planned(ahead), planned(ahead, solvers=[other])
    assert ours["hp_heat_kw"] == pytest.approx(theirs["hp_heat_kw"], abs=0.15)


def test_a_solve_that_reaches_its_iteration_limit_counts_as_failed():
    decision = controller(max_solver_iterations=1).decide(measured(), horizon_data())
    assert decision.fallback == "heating_curve"


def test_a_solver_that_does_not_load_is_found_at_the_start(monkeypatch):
    monkeypatch.setitem(sys.modules, "piqp", None)
    monkeypatch.setattr("casadi.conic", None)
    decision = controller().decide(measured(20.0), horizon_data())
    assert decision.fallback is None
    assert decision.setpoint.hp_heat_kw > 0
    with pytest.raises(NoSolverError, match=r"control\.solvers"):
        controller(solvers=["piqp"])
