"""Save and restore a controller's state as JSON types, so that it survives a restart."""

import math
from collections import deque
from collections.abc import Mapping
from datetime import datetime
from typing import Any, ClassVar

import numpy as np

from building import Measurement, Setpoint
from mpc import constants

STATE_VERSION = 2
"""Of the layout of `RecedingHorizonController.state_dict`. Version 1 states no version."""
_V1_INITIAL_DEBT_KH = 1.3


class Stateful:
    """A part of a controller whose state can be saved and restored.

    Attributes
    ----------
    stored_attributes
        The attribute behind each stored key. The keys are part of the service's database format
        and change only with `STATE_VERSION`; the attributes may be renamed.
    """

    stored_attributes: ClassVar[Mapping[str, str]] = {}

    def state_dict(self) -> dict[str, Any]:
        """Return the state, in types that JSON can hold."""
        return {key: _encode(getattr(self, name)) for key, name in self.stored_attributes.items()}

    def load_state_dict(self, state: dict[str, Any]) -> None:
        """Restore a state. An attribute whose key is missing keeps its initial value.

        Raises
        ------
        ValueError, TypeError, KeyError
            If the state does not fit this object.
        """
        for key in state.keys() & self.stored_attributes.keys():
            name, stored = self.stored_attributes[key], state[key]
            initial = getattr(self, name)
            if isinstance(initial, Stateful):
                initial.load_state_dict(stored or {})
            elif isinstance(initial, deque):
                initial.extend(map(tuple, stored))
            elif isinstance(initial, np.ndarray):
                setattr(self, name, np.array(stored, dtype=float).reshape(initial.shape))
            elif not isinstance(stored, dict) or "kind" in stored:  # else an obsolete part
                setattr(self, name, _decode(stored))


def migrated(state: dict[str, Any]) -> dict[str, Any]:
    """Return a controller's stored state in the present layout.

    Version 1 has no errors of emitter and room sensor in its estimate, keeps the compressor and
    the hot water under "dispatch", and has the integral of the comfort violations in K·h.

    Raises
    ------
    ValueError
        If it comes from a later version.
    """
    if (version := state.get("version", 1)) == STATE_VERSION:
        return state
    if version != 1:
        raise ValueError(f"the controller's state has the unknown version {version!r}")
    state, dispatch, margin = dict(state), state.get("dispatch", {}), state.get("margin", {})
    if estimate := state.get("estimator"):
        covariance = np.pad(estimate["covariance"], (0, 2))
        covariance[-2:, -2:] = np.diag([constants.MODEL_ERROR[0], constants.SENSOR_SUN_K]) ** 2
        state["estimator"] = estimate | {
            "state": [*estimate["state"], 0.0, 0.0],
            "covariance": covariance,
        }
    excess_kh = max(margin.get("debt_kh", 0) - _V1_INITIAL_DEBT_KH, 0)
    compressor = dispatch.get("commitment", {})
    return state | {
        "margin": margin | {"integral_k": constants.BACKOFF_GAIN * excess_kh},
        "hot_water": dispatch.get("hot_water"),
        "tracking": {"cycling": {} if compressor.get("running") is None else compressor},
    }


def _encode(value: Any) -> Any:
    if isinstance(value, Stateful):
        return value.state_dict()
    if isinstance(value, Measurement):
        return {"kind": "measurement", **vars(value), "time": value.time.isoformat()}
    if isinstance(value, Setpoint):
        return {"kind": "setpoint", **vars(value)}
    if isinstance(value, np.ndarray | np.generic):
        return value.tolist()
    if isinstance(value, deque | tuple):
        return list(map(_encode, value))
    return {"kind": "infinity"} if value == math.inf else value


def _decode(stored: Any) -> Any:
    if not isinstance(stored, dict):
        return tuple(stored) if isinstance(stored, list) else stored
    fields: dict[str, Any] = {name: value for name, value in stored.items() if name != "kind"}
    if stored["kind"] == "measurement":
        return Measurement(time=datetime.fromisoformat(fields.pop("time")), **fields)
    return Setpoint(**fields) if stored["kind"] == "setpoint" else math.inf
