"""Sparse linear and mixed-integer linear programs, built from arrays and solved by HiGHS."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import highspy
import numpy as np
from scipy.sparse import coo_array

from building.symbolic import Array
from forecast.series import Integers

Numbers = Array | float
Term = tuple[Numbers, Integers]
"""Coefficients and variable indices, with one entry for each row. `ABSENT` entries are left out."""
ABSENT = -1


def previous(variables: Integers) -> Integers:
    """Shift a time series of variables back by one step. The first entry becomes `ABSENT`."""
    return np.append(ABSENT, variables[:-1])


def first_only(value: float, count: int) -> Array:
    """Return `count` entries, of which the first is `value` and the others are zero.

    This puts an initial state, which `previous` leaves out, on the right-hand side of the rows.
    """
    return np.append(value, np.zeros(count - 1))


@dataclass(frozen=True)
class Solution:
    """The result of a solve.

    Attributes
    ----------
    values
        The value of each variable, by its index.
    cost
        The objective.
    bound
        A lower bound on the optimal objective. It equals `cost` if there are no integers.
    duals
        The derivative of the objective by each row's bound. It is valid only without integers.
    """

    values: Array
    cost: float
    bound: float
    duals: Array


class NoSolutionError(RuntimeError):
    """The program is infeasible, or a limit was reached before a solution was found."""


class LinearProgram:
    """Minimise cᵀx subject to bounds on x and on A x, where some of x may be integer.

    Add all variables and rows first: the first call of any other method passes the model to HiGHS.
    After that, costs and bounds can change, and each solve is warm-started from the last.

    Parameters
    ----------
    **options
        HiGHS options. By default it is silent and uses one thread.
    """

    def __init__(self, **options: Any):
        self._options = {"output_flag": False, "threads": 1} | options
        self._columns: list[Array] = []
        self._row_bounds: list[Array] = []
        self._entries: list[tuple[Array, Integers, Integers]] = []
        self._column_count = self._row_count = 0
        self._highs: Any = None

    def add_variables(
        self,
        count: int,
        low: Numbers = 0.0,
        high: Numbers = np.inf,
        cost: Numbers = 0.0,
        integer: bool = False,
    ) -> Integers:
        """Add `count` variables with these bounds and costs, and return their indices."""
        self._columns.append(_broadcast(count, low, high, cost, integer))
        self._column_count += count
        return np.arange(self._column_count - count, self._column_count)

    def add_rows(self, low: Numbers, terms: Sequence[Term], high: Numbers) -> Integers:
        """Add the constraints low ≤ Σ coefficient · variable ≤ high, and return their indices."""
        rows = self._row_count + np.arange(len(terms[0][1]))
        self._row_bounds.append(_broadcast(len(rows), low, high))
        for coefficients, variables in terms:
            is_used = (variables != ABSENT) & (coefficients != 0)
            self._entries.append(
                (_broadcast(len(rows), coefficients)[0][is_used], rows[is_used], variables[is_used])
            )
        self._row_count += len(rows)
        return rows

    def add_equalities(self, terms: Sequence[Term], value: Numbers) -> Integers:
        """Add the constraints Σ coefficient · variable = value, and return their indices."""
        return self.add_rows(value, terms, value)

    def set_costs(self, variables: Integers, cost: Numbers) -> None:
        """Replace the objective coefficients of these variables."""
        self._solver().changeColsCost(len(variables), variables, *_broadcast(len(variables), cost))

    def add_costs(self, variables: Integers, cost: Array) -> None:
        """Set the objective coefficients to those given to `add_variables` plus `cost`."""
        self.set_costs(variables, np.hstack(self._columns)[2, variables] + cost)

    def set_bounds(self, variables: Integers, low: Numbers, high: Numbers) -> None:
        """Replace the bounds of these variables."""
        count = len(variables)
        self._solver().changeColsBounds(count, variables, *_broadcast(count, low, high))

    def set_row_bounds(self, rows: Integers, low: Numbers, high: Numbers) -> None:
        """Replace the bounds of these rows."""
        self._solver().changeRowsBounds(len(rows), rows, *_broadcast(len(rows), low, high))

    def set_options(self, **options: Any) -> None:
        """Change HiGHS options for the following solves."""
        for name, value in options.items():
            self._solver().setOptionValue(name, value)

    def solve(self) -> Solution:
        """Solve to optimality, or with integers until a gap, node or time limit is reached.

        Raises
        ------
        NoSolutionError
            If there is no optimum or, with integers, no feasible solution was found.
        """
        (highs := self._solver()).run()
        info, status, solution = highs.getInfo(), highs.getModelStatus(), highs.getSolution()
        is_feasible = info.primal_solution_status == highspy.kSolutionStatusFeasible
        if status != highspy.HighsModelStatus.kOptimal and not (self._is_mixed and is_feasible):
            raise NoSolutionError(highs.modelStatusToString(status))
        cost = float(info.objective_function_value)
        bound = float(info.mip_dual_bound) if self._is_mixed else cost
        return Solution(np.array(solution.col_value), cost, bound, np.array(solution.row_dual))

    def _solver(self) -> Any:
        if self._highs is None:
            self._highs = highspy.Highs()
            self.set_options(**self._options)
            low, high, cost, integer = np.hstack(self._columns)
            coefficients, rows, columns = map(np.concatenate, zip(*self._entries, strict=True))
            matrix = coo_array(
                (coefficients, (rows, columns)), (self._row_count, self._column_count)
            ).tocsc()
            self._is_mixed = bool(integer.any())
            self._highs.passModel(
                *(
                    self._column_count,
                    self._row_count,
                    matrix.nnz,
                    1,
                    1,
                    0.0,
                ),  # by columns, and minimised
                *(cost, low, high, *np.hstack(self._row_bounds)),
                *(matrix.indptr, matrix.indices, matrix.data, integer.astype(np.int32)),
            )
        return self._highs


def _broadcast(count: int, *values: Numbers) -> Array:
    table = np.empty((len(values), count))
    for row, value in zip(table, values, strict=True):
        row[:] = value
    return table
