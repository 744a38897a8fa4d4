"""Build the models and the forecaster that a scenario names."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import partial

from forecast.archive import Archive, ArchiveForecaster
from forecast.error_injection import PerturbedForecaster
from forecast.forecaster import Forecaster, ModelForecaster, PerfectForesight
from forecast.information_set import GroundTruth
from forecast.load_and_pv import LoadAndPvForecaster, Priors
from forecast.models.base import PRICE, SUN, TEMPERATURE, Persistence, SeriesModel
from forecast.models.ensemble import INVERSE_VARIANCE, Ensemble
from forecast.models.felten_weber import FeltenWeber
from forecast.models.irradiance import ClearSkyIndex
from forecast.models.price_regression import SCALING_WINDOWS, DayAheadModel
from forecast.models.seasonal_varma import SeasonalVarma
from forecast.models.temperature import TemperatureRegression
from forecast.settings import ForecastErrorSettings, ForecastSettings
from forecast.weather_service import (
    MarketWeather,
    ServiceSun,
    ServiceTemperature,
    SimulatedService,
    WeatherInformed,
    site_weather,
)


@dataclass(frozen=True)
class Models:
    """The hourly models of the spot price, the outdoor temperature and the irradiance.

    `varma` is the joint model of price and temperature, for diagnostics. It is fitted only if one
    of the others uses it.
    """

    price: SeriesModel
    temperature: SeriesModel
    sun: SeriesModel
    varma: SeasonalVarma

    def forecaster(self, horizon_h: int) -> ModelForecaster:
        """Return a forecaster with these models, for horizons of up to this length [h]."""
        return ModelForecaster(self.price, self.temperature, self.sun, horizon_h)


def make_models(
    settings: ForecastSettings, truth: GroundTruth, seed: int, market: MarketWeather | None = None
) -> Models:
    """Build the models that the settings name.

    Parameters
    ----------
    settings
        The choice of models.
    truth, seed
        The true weather and the seed of its errors. Only the simulated weather service gets them.
    market
        A real weather service's forecasts, for the price model.
    """
    varma = SeasonalVarma(settings)
    day_ahead: list[SeriesModel] = [
        DayAheadModel(window, settings.refit_days) for window in SCALING_WINDOWS
    ]
    regression = TemperatureRegression(settings.refit_days)
    service = SimulatedService(truth, settings.service_error, seed)
    simulated = partial(site_weather, service) if settings.weather_model == "service" else None
    if source := market or simulated:
        day_ahead = [WeatherInformed(model, source) for model in day_ahead]
    prices: dict[str, SeriesModel] = {
        "combined": Ensemble(PRICE, [*day_ahead, varma.price]),
        "day-ahead": Ensemble(PRICE, day_ahead, "day-ahead"),
        "varma": varma.price,
        "felten-weber": FeltenWeber(settings.refit_days),
        "persistence": Persistence(PRICE),
    }
    weather: dict[str, tuple[SeriesModel, SeriesModel]] = {
        "combined": (Ensemble(TEMPERATURE, [regression, varma.temperature]), ClearSkyIndex()),
        "regression": (regression, ClearSkyIndex()),
        "varma": (varma.temperature, ClearSkyIndex()),
        "service": (
            Ensemble(
                TEMPERATURE, [ServiceTemperature(service), regression], "service", INVERSE_VARIANCE
            ),
            Ensemble(SUN, [ServiceSun(service), ClearSkyIndex()], "service", INVERSE_VARIANCE),
        ),
        "persistence": (Persistence(TEMPERATURE), Persistence(SUN)),
    }
    return Models(prices[settings.price_model], *weather[settings.weather_model], varma)


def make_forecaster(
    settings: ForecastSettings,
    error: ForecastErrorSettings,
    truth: GroundTruth,
    horizon_h: int,
    priors: Priors | None = None,
    adapt: Callable[[Forecaster], Forecaster] = lambda built_in: built_in,
    archive: Archive | None = None,
    own: Forecaster | None = None,
) -> Forecaster:
    """Build the forecaster of a simulation.

    Parameters
    ----------
    settings
        The choice of models, or of perfect foresight.
    error
        The errors to inject.
    truth
        The true series, for perfect foresight, error injection and the simulated weather service.
    horizon_h
        The longest horizon that will be asked for [h].
    priors
        What is known of the home's meters. Without it the models do not forecast them.
    adapt
        Wraps the forecaster of price and weather. PV is forecast from its result.
    archive
        Forecasts to replay in place of the models', as far as they go.
    own
        The models' forecasts, if they are made elsewhere.
    """
    perfect = PerfectForesight(truth)
    if settings.foresight == "forecast":
        own = own or make_models(settings, truth, error.seed).forecaster(horizon_h)
        forecaster = adapt(ArchiveForecaster(own, archive) if archive else own)
        forecaster = (
            LoadAndPvForecaster(forecaster, priors)
            if priors and truth.in_hindsight.meters
            else forecaster
        )
    else:
        forecaster = adapt(perfect)
    if error == ForecastErrorSettings(seed=error.seed):
        return forecaster
    return PerturbedForecaster(forecaster, perfect, error)
