"""The scenario sections `[forecast]` and `[forecast_error]`."""

from typing import Literal

from pydantic import BaseModel, ConfigDict, Field

_STRICT = ConfigDict(frozen=True, extra="forbid", allow_inf_nan=False)


class ForecastSettings(BaseModel):
    """What the controller is told about the future.

    Attributes
    ----------
    foresight
        "forecast" uses the models. "perfect" gives the controller the true prices and weather.
    price_model
        The model for prices that are not yet published.
    weather_model
        The models for the outdoor temperature and the irradiance.
    service_error
        The error level of the weather service.
    varma_fit
        Whether the VARMA is fitted by two-stage least squares or by maximum likelihood.
    refit_days
        The time between two fits of a model [days].
    """

    model_config = _STRICT

    foresight: Literal["forecast", "perfect"] = Field(
        "forecast", description="perfect hands the controller the true prices and weather."
    )
    price_model: Literal["combined", "day-ahead", "varma", "felten-weber", "persistence"] = Field(
        "combined",
        description="For prices past the published ones. combined weighs day-ahead and varma.",
    )
    weather_model: Literal["combined", "regression", "varma", "service", "persistence"] = Field(
        "combined",
        description="combined weighs regression and varma; service is a simulated weather service.",
    )
    service_error: Literal["low", "medium", "high"] = Field(
        "medium", description="How wrong the simulated weather service is."
    )
    varma_fit: Literal["least-squares", "likelihood"] = Field(
        "least-squares",
        description="likelihood is statsmodels' VARMAX: exact, with no seasonal lags, and slow.",
    )
    refit_days: int = Field(7, ge=1, le=365, description="How often the models are fitted anew.")


class ForecastErrorSettings(BaseModel):
    """Errors made on purpose, to learn what they cost: truth + scale · own error + added error.

    Attributes
    ----------
    price_scale, temp_scale, sun_scale
        Factors on the models' own errors [-]. 0 gives the truth, and 1 the unchanged forecast.
    price_size_per_kwh, price_bias_per_kwh
        Standard deviation and mean of the error added to unpublished prices [currency/kWh].
    temp_size_k, temp_bias_k
        Standard deviation and mean of the error added to the outdoor temperature [K].
    sun_size, sun_bias
        Standard deviation and mean of the error added to the clear-sky index [-].
    persistence_h
        The time constant with which the added error grows to its size and bias [h].
    seed
        The seed of the added errors and of the simulated weather service's errors.
    """

    model_config = _STRICT

    price_scale: float = Field(1.0, ge=0, le=10, description="Factor on the price model's errors.")
    temp_scale: float = Field(1.0, ge=0, le=10, description="The same for the temperature.")
    sun_scale: float = Field(1.0, ge=0, le=10, description="The same for the sun.")
    price_size_per_kwh: float = Field(
        0.0, ge=0, le=1000, description="Standard deviation added to prices not yet published."
    )
    price_bias_per_kwh: float = Field(0.0, ge=-1000, le=1000, description="Mean added to them.")
    temp_size_k: float = Field(0.0, ge=0, le=20, description="The same for the temperature.")
    temp_bias_k: float = Field(0.0, ge=-20, le=20, description="Positive expects it too warm.")
    sun_size: float = Field(0.0, ge=0, le=1, description="The same, as a share of a clear sky.")
    sun_bias: float = Field(0.0, ge=-1, le=1, description="Positive expects too much sun.")
    persistence_h: float = Field(
        12.0, gt=0, le=1000, description="Time constant of the added error from hour to hour."
    )
    seed: int = Field(0, ge=0, description="For the added errors and the weather service's.")
