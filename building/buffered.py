"""Call a CasADi function on NumPy memory, without the conversions that dominate a small call."""

import threading
from collections.abc import Mapping
from typing import Any

import casadi
import numpy as np

from building.algebra import Array

SYMBOLICS = threading.RLock()
"""Held while expressions are built or plug-ins loaded, which CasADi cannot do on two threads."""


class BufferedFunction:
    """Write to `inputs`, call, read from `outputs`.

    Each is a flat array of the argument's non-zeros, column by column. Arrays given in `shared`
    are used in place of new ones, which chains functions without a copy.
    """

    def __init__(self, function: casadi.Function, shared: Mapping[str, Array] | None = None):
        shared = shared or {}
        self._function = function
        made: Any = function.buffer()  # its stubs ask for sizes, which the bindings work out
        self._buffer, self._evaluate = made
        self.inputs: dict[str, Array] = {}
        self.outputs: dict[str, Array] = {}
        for index, name in enumerate(function.name_in()):
            self.inputs[name] = shared.get(name, np.zeros(function.nnz_in(index)))
            if function.nnz_in(index):
                self._buffer.set_arg(index, self.inputs[name].data)
        for index, name in enumerate(function.name_out()):
            self.outputs[name] = np.zeros(function.nnz_out(index))
            if function.nnz_out(index):
                self._buffer.set_res(index, self.outputs[name].data)

    def __call__(self) -> None:
        self._evaluate()

    def stats(self) -> Mapping[str, Any]:
        """What a solver says of its last call."""
        return dict(self._buffer.stats())
