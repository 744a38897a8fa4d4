"""The base of every parameter model."""

from pydantic import BaseModel, ConfigDict


class Parameters(BaseModel):
    """Frozen, finite, and with no room for a misspelt key."""

    model_config = ConfigDict(frozen=True, extra="forbid", allow_inf_nan=False)
