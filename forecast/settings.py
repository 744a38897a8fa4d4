"""The forecasters' settings."""

from typing import Literal

from pydantic import BaseModel, ConfigDict, Field


class ForecastSettings(BaseModel):
    """What the controller is told about the future."""

    model_config = ConfigDict(frozen=True, extra="forbid", allow_inf_nan=False)

    foresight: Literal["forecast", "perfect"] = Field(
        "forecast", description="perfect hands the controller the true prices and weather."
    )
    refit_days: int = Field(7, ge=1, le=365, description="How often the models are fitted anew.")
