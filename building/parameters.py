"""The base of every parameter model."""

from pydantic import BaseModel, ConfigDict


class Parameters(BaseModel):
    """An immutable set of parameters that rejects unknown keys, NaN and infinities."""

    model_config = ConfigDict(frozen=True, extra="forbid", allow_inf_nan=False)
