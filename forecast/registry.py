"""The forecaster that a scenario's names stand for."""

from collections.abc import Callable
from dataclasses import dataclass

from forecast.error_injection import PerturbedForecaster
from forecast.forecaster import Forecaster, ModelForecaster, PerfectForesight
from forecast.information_set import GroundTruth
from forecast.load_and_pv import LoadAndPvForecaster, Priors
from forecast.models.base import PRICE, SUN, TEMPERATURE, Persistence, SeriesModel
from forecast.models.ensemble import INDEPENDENT, Ensemble
from forecast.models.felten_weber import FeltenWeber
from forecast.models.irradiance import ClearSkyIndex
from forecast.models.price_regression import SCALING_WINDOWS, DayAheadModel
from forecast.models.seasonal_varma import SeasonalVarma
from forecast.models.temperature import TemperatureRegression
from forecast.settings import ForecastErrorSettings, ForecastSettings
from forecast.weather_service import ServiceSun, ServiceTemperature, SimulatedService


@dataclass(frozen=True)
class Models:
    price: SeriesModel
    temperature: SeriesModel
    sun: SeriesModel
    varma: SeasonalVarma


def make_models(settings: ForecastSettings, record: GroundTruth, seed: int) -> Models:
    """Only the simulated weather service is given the record."""
    varma = SeasonalVarma(settings)
    day_ahead = [DayAheadModel(view, settings.refit_days) for view in SCALING_WINDOWS]
    regression = TemperatureRegression(settings.refit_days)
    service = SimulatedService(record, settings.service_error, seed)
    prices: dict[str, SeriesModel] = {
        "combined": Ensemble(PRICE, [*day_ahead, varma.price]),
        "day-ahead": Ensemble(PRICE, day_ahead, "day-ahead"),
        "varma": varma.price,
        "felten-weber": FeltenWeber(settings.refit_days),
        "persistence": Persistence(PRICE),
    }
    weathers: dict[str, tuple[SeriesModel, SeriesModel]] = {
        "combined": (Ensemble(TEMPERATURE, [regression, varma.temperature]), ClearSkyIndex()),
        "regression": (regression, ClearSkyIndex()),
        "varma": (varma.temperature, ClearSkyIndex()),
        "service": (
            Ensemble(
                TEMPERATURE, [ServiceTemperature(service), regression], "service", INDEPENDENT
            ),
            Ensemble(SUN, [ServiceSun(service), ClearSkyIndex()], "service", INDEPENDENT),
        ),
        "persistence": (Persistence(TEMPERATURE), Persistence(SUN)),
    }
    return Models(prices[settings.price_model], *weathers[settings.weather_model], varma)


def make_forecaster(
    settings: ForecastSettings,
    error: ForecastErrorSettings,
    record: GroundTruth,
    horizon_h: int,
    guesses: Priors | None = None,
    adapt: Callable[[Forecaster], Forecaster] = lambda own: own,
) -> Forecaster:
    """`adapt` may replace the price and weather forecasts, before PV is forecast from them."""
    truth = PerfectForesight(record)
    if settings.foresight == "forecast":
        models = make_models(settings, record, error.seed)
        own = adapt(ModelForecaster(models.price, models.temperature, models.sun, horizon_h))
        own = LoadAndPvForecaster(own, guesses) if guesses and record.in_hindsight.meters else own
    else:
        own = adapt(truth)
    if error == ForecastErrorSettings(seed=error.seed):
        return own
    return PerturbedForecaster(own, truth, error)
