import numpy as np
import piqp
import pytest
from scipy.sparse import csc_matrix

from mpc.ocp.screening import QuadraticProgramme, ScreeningSolver

SETTINGS = {"max_iter": 200}


def programme(hessian, equalities, inequalities):
    jacobian = np.vstack([equalities, inequalities])
    kkt = np.block([[hessian, jacobian.T], [jacobian, np.zeros((len(jacobian),) * 2)]])
    lower, upper = np.zeros(len(hessian)), np.full(len(hessian), np.inf)
    return QuadraticProgramme(csc_matrix(kkt), np.zeros(len(kkt)), lower, upper, len(equalities))


@pytest.fixture
def sizes(monkeypatch):
    """The numbers of variables and inequalities in each programme that PIQP solves."""
    seen = []

    class Counting(piqp.SparseSolver):
        def solve(self):
            status = super().solve()
            seen.append((len(self.result.x), len(self.result.z_u)))
            return status

    monkeypatch.setattr(piqp, "SparseSolver", Counting)
    return seen


@pytest.fixture
def heating():
    """Meet a demand by a pump x ≤ 4 at x² / 2, or by an element e ≥ 0.5 at 10 e. It has settled."""
    qp = programme(np.diag([1.0, 0.0]), [[1.0, 1.0]], [[1.0, 0.0]])
    qp.offset[:], qp.lower[1] = [0, 10, -2.5, -4], 0.5
    solver = ScreeningSolver(qp, [1, 1], [1], SETTINGS)
    for _ in range(10):
        solver.solve()
    return qp, solver


def test_what_stays_inactive_is_left_out(sizes, heating):
    x, objective = heating[1].solve()
    assert (sizes[0], sizes[-1]) == ((2, 1), (1, 0))
    assert [*x, objective] == pytest.approx([2, 0.5, 7])


def test_a_violated_limit_is_put_back_and_then_what_makes_it_feasible(sizes, heating):
    qp, solver = heating
    qp.offset[2] = -7
    sizes.clear()
    x, objective = solver.solve()
    assert [*x, objective] == pytest.approx([4, 3, 38])
    assert sizes == [(1, 0), (1, 1), (2, 1)]
    solver.solve()
    assert sizes[3:] == [(2, 1)]


def test_a_variable_that_has_become_cheap_is_put_back(heating):
    qp, solver = heating
    qp.offset[1] = 1
    assert solver.solve()[0] == pytest.approx([1, 1.5])


def test_a_variable_that_has_lost_its_bound_is_put_back(heating):
    qp, solver = heating
    qp.lower[1] = -np.inf
    assert solver.solve()[0] == pytest.approx([4, -1.5])


def test_an_infeasible_programme_has_no_solution_and_the_next_one_has(heating):
    qp, solver = heating
    qp.offset[2] = 1
    assert solver.solve() is None
    qp.offset[2] = -2.5
    assert solver.solve()[0] == pytest.approx([2, 0.5])


@pytest.mark.parametrize("seed", range(5))
def test_drifting_programmes_have_the_optimum_of_the_whole(sizes, seed):
    random = np.random.default_rng(seed)
    root, equalities, inequalities = (random.normal(size=(rows, 12)) for rows in (12, 2, 8))
    hessian = root @ root.T / 12 + np.eye(12)
    qp = programme(hessian, equalities, inequalities)
    solver = ScreeningSolver(qp, [2] * 6, [2, 0, 3, 3], SETTINGS)
    phases = random.uniform(0, 2 * np.pi, 12)
    for step in range(100):
        qp.lower[:] = np.cos(phases + step / 30)
        feasible = qp.lower + 0.3
        gradient = 8 * np.sin(np.repeat(phases[:6], 2) + step / 10)
        values = -equalities @ feasible, -inequalities @ feasible - 3
        qp.offset[:] = np.concatenate([gradient, *values])
        whole = piqp.DenseSolver()
        matrices = {"P": hessian, "A": equalities, "G": inequalities}
        whole.setup(
            **{name: np.asfortranarray(matrix) for name, matrix in matrices.items()},
            c=gradient,
            b=-values[0],
            h_u=-values[1],
            x_l=qp.lower,
        )
        whole.solve()
        x, objective = solver.solve()
        assert x == pytest.approx(whole.result.x, abs=1e-3)
        assert objective == pytest.approx(whole.result.info.primal_obj, abs=1e-6)
    assert len(set(sizes)) > 2
