"""A sparse linear or mixed-integer programme, written with arrays and solved by HiGHS."""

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
"""Coefficients, and a variable for each row. A variable of −1 is left out."""
ABSENT = -1


def earlier(variables: Integers) -> Integers:
    """Each step's predecessor. The first has none."""
    return np.append(ABSENT, variables[:-1])


def at_first(value: float, count: int) -> Array:
    """What stands in for that predecessor, on the other side of the rows."""
    return np.append(value, np.zeros(count - 1))


@dataclass(frozen=True)
class Solution:
    values: Array
    cost: float
    bound: float
    """No solution costs less."""
    duals: Array
    """How the cost rises with each row's limit. Only without integers."""


class NoSolutionError(RuntimeError):
    """The programme has none, or the time was up before one was found."""


class LinearProgram:
    """Add variables and rows, and solve. Costs and limits may then change for a warm start."""

    def __init__(self, **options: Any):
        self._options = {"output_flag": False, "threads": 1} | options
        self._columns: list[Array] = []
        self._limits: list[Array] = []
        self._entries: list[tuple[Array, Integers, Integers]] = []
        self._width = self._height = 0
        self._highs: Any = None

    def variables(
        self,
        count: int,
        low: Numbers = 0.0,
        high: Numbers = np.inf,
        cost: Numbers = 0.0,
        integer: bool = False,
    ) -> Integers:
        self._columns.append(_table(count, low, high, cost, integer))
        self._width += count
        return np.arange(self._width - count, self._width)

    def rows(self, low: Numbers, terms: Sequence[Term], high: Numbers) -> Integers:
        """low ≤ Σ coefficient · variable ≤ high."""
        rows = self._height + np.arange(len(terms[0][1]))
        self._limits.append(_table(len(rows), low, high))
        for factors, variables in terms:
            kept = (variables != ABSENT) & (factors != 0)
            self._entries.append((_table(len(rows), factors)[0][kept], rows[kept], variables[kept]))
        self._height += len(rows)
        return rows

    def equal(self, terms: Sequence[Term], value: Numbers) -> Integers:
        return self.rows(value, terms, value)

    def set_costs(self, variables: Integers, cost: Numbers) -> None:
        self._solver().changeColsCost(len(variables), variables, *_table(len(variables), cost))

    def add_costs(self, variables: Integers, cost: Array) -> None:
        """To those that they were made with."""
        self.set_costs(variables, np.hstack(self._columns)[2, variables] + cost)

    def set_bounds(self, variables: Integers, low: Numbers, high: Numbers) -> None:
        count = len(variables)
        self._solver().changeColsBounds(count, variables, *_table(count, low, high))

    def set_limits(self, rows: Integers, low: Numbers, high: Numbers) -> None:
        self._solver().changeRowsBounds(len(rows), rows, *_table(len(rows), low, high))

    def set_options(self, **options: Any) -> None:
        for name, value in options.items():
            self._solver().setOptionValue(name, value)

    def solve(self) -> Solution:
        (highs := self._solver()).run()
        info, status, found = highs.getInfo(), highs.getModelStatus(), highs.getSolution()
        is_feasible = info.primal_solution_status == highspy.kSolutionStatusFeasible
        if status != highspy.HighsModelStatus.kOptimal and not (self._is_mixed and is_feasible):
            raise NoSolutionError(highs.modelStatusToString(status))
        cost = float(info.objective_function_value)
        bound = float(info.mip_dual_bound) if self._is_mixed else cost
        return Solution(np.array(found.col_value), cost, bound, np.array(found.row_dual))

    def _solver(self) -> Any:
        if self._highs is None:
            self._highs = highspy.Highs()
            self.set_options(**self._options)
            low, high, cost, integer = np.hstack(self._columns)
            factors, rows, columns = map(np.concatenate, zip(*self._entries, strict=True))
            matrix = coo_array((factors, (rows, columns)), (self._height, self._width)).tocsc()
            self._is_mixed = bool(integer.any())
            self._highs.passModel(
                *(self._width, self._height, matrix.nnz, 1, 1, 0.0),  # by columns, and minimised
                *(cost, low, high, *np.hstack(self._limits)),
                *(matrix.indptr, matrix.indices, matrix.data, integer.astype(np.int32)),
            )
        return self._highs


def _table(count: int, *values: Numbers) -> Array:
    table = np.empty((len(values), count))
    for row, value in zip(table, values, strict=True):
        row[:] = value
    return table
