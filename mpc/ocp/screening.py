"""A sparse QP solver that leaves out the variables and constraints that have been inactive.

Most plans use no heating element, no slack of the comfort limits and no limit on the tank. An
interior-point method pays for them all the same, in size and in iterations. So they are screened
out, and the optimality conditions of the whole programme are checked at the solution of the rest.
What fails that check is put back. The result is thus the whole programme's optimum.
"""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from functools import lru_cache, partial
from typing import Any

import numpy as np
from scipy.sparse import csc_matrix, triu

from building.symbolic import Array
from building.time_windows import Integers

_KEPT_FOR_SOLVES = 6
"""A group is left out once it has been inactive in this many solutions in a row."""
_ACTIVE = 1e-3
"""A constraint this near its limit counts as active. It affects the speed, and not the optimum."""
_TOLERANCE = 1e-5
_SCREENED_ITERATIONS = 30
"""A screened programme that needs more is likely to be infeasible, so the whole one is solved."""


@dataclass(frozen=True)
class QuadraticProgramme:
    """A convex QP, whose arrays may be overwritten between two solves.

    ::

        minimise    xᵀ H x / 2 + gᵀ x
        subject to  A x + a = 0,  G x + h ≤ 0,  lower ≤ x ≤ upper

    `kkt` is the symmetric K = [H Aᵀ Gᵀ; A 0 0; G 0 0], and `offset` is r = [g; a; h]. With the
    multipliers y and z, K [x; y; z] + r holds the reduced costs and then the constraints' values. A
    has `equalities` rows.
    """

    kkt: csc_matrix
    offset: Array
    lower: Array
    upper: Array
    equalities: int


class ScreeningSolver:
    """Solves a sequence of similar programmes with PIQP, each without its inactive groups.

    A group of variables is inactive if all are at their lower bounds, and a group of inequalities
    if none is at its limit. Groups recur, so PIQP analyses each selection's matrices only once. The
    groups are given by their sizes, and each `solve` reads the programme anew.
    """

    def __init__(
        self,
        programme: QuadraticProgramme,
        variable_groups: Sequence[int],
        inequality_groups: Sequence[int],
        settings: Mapping[str, Any],
    ):
        self._programme = programme
        sizes = np.array([*variable_groups, programme.equalities, *inequality_groups])
        sizes = sizes[sizes > 0]
        self._starts, self._inactive_for = np.cumsum(sizes) - sizes, np.zeros(len(sizes), int)
        self._selection: Callable[[bytes], _Selection] = lru_cache(16)(
            partial(_Selection, programme, sizes, settings)
        )

    def solve(self) -> tuple[Array, float] | None:
        """Return x and the objective, or None if PIQP fails on the whole programme."""
        qp, count = self._programme, len(self._programme.lower)
        is_kept, attempts = self._inactive_for < _KEPT_FOR_SOLVES, 2
        while True:
            if (found := self._selection(is_kept.tobytes()).solve()) is None:
                if not (attempts := attempts - int(is_kept.all())):
                    return None
                is_kept[:] = True
                self._selection(is_kept.tobytes()).is_set_up = False  # its old scaling may stall it
                continue
            point, objective = found
            values = qp.kkt @ point + qp.offset
            values[:count] *= -1
            is_violated = (np.maximum.reduceat(values, self._starts) > _TOLERANCE) & ~is_kept
            if not is_violated.any():
                break
            is_kept |= is_violated
            self._inactive_for[is_violated] = 0
        values[:count] = point[:count] - qp.lower - 2 * _ACTIVE
        self._inactive_for += 1
        self._inactive_for[np.maximum.reduceat(values, self._starts) > -_ACTIVE] = 0
        return point[:count], objective


class _Selection:
    """PIQP on some rows and columns of K. The other variables are at their lower bounds."""

    def __init__(
        self,
        programme: QuadraticProgramme,
        sizes: Integers,
        settings: Mapping[str, Any],
        groups: bytes,
    ):
        import piqp

        is_kept = np.repeat(np.frombuffer(groups, bool), sizes)
        self._programme, kkt, count = programme, programme.kkt, len(programme.lower)
        kept, self._fixed = np.flatnonzero(is_kept), np.flatnonzero(~is_kept[:count])
        self._rows = np.split(kept, np.searchsorted(kept, [count, count + programme.equalities]))
        numbered = csc_matrix((np.arange(1.0, kkt.nnz + 1), kkt.indices, kkt.indptr), kkt.shape)
        hessian, *jacobians = (numbered[:, self._rows[0]][rows] for rows in self._rows)
        self._matrices = dict(zip("PAG", (triu(hessian, format="csc"), *jacobians), strict=True))
        self._entries = []
        for matrix in self._matrices.values():
            matrix.sort_indices()
            self._entries.append((matrix.data.astype(int) - 1, matrix.data))
        self._solver, self.is_set_up = piqp.SparseSolver(), False
        for name, value in settings.items():
            setattr(self._solver.settings, name, value)
        if not is_kept.all():
            self._solver.settings.max_iter = min(settings["max_iter"], _SCREENED_ITERATIONS)

    def solve(self) -> tuple[Array, float] | None:
        """Return [x; y; z] of the whole programme and the objective, or None on failure."""
        qp, solver, (free, equalities, inequalities) = self._programme, self._solver, self._rows
        point = np.zeros(len(qp.offset))
        point[self._fixed] = qp.lower[self._fixed]
        if not np.isfinite(point).all():
            return None
        offset = qp.kkt @ point + qp.offset
        constant = point[self._fixed] @ (qp.offset[self._fixed] + offset[self._fixed]) / 2
        for positions, entries in self._entries:
            entries[:] = qp.kkt.data[positions]
        vectors = {"c": offset[free], "b": -offset[equalities], "h_u": -offset[inequalities]}
        vectors |= {"x_l": qp.lower[free], "x_u": qp.upper[free]}
        (solver.update if self.is_set_up else solver.setup)(**self._matrices, **vectors)
        self.is_set_up = True
        if solver.solve().name != "PIQP_SOLVED":
            return None
        result = solver.result
        point[free], point[equalities], point[inequalities] = result.x, result.y, result.z_u
        return point, result.info.primal_obj + constant
