"""The forecaster that a scenario's names stand for."""

from dataclasses import dataclass

from forecast.combination import INDEPENDENT, Combination
from forecast.day_ahead import VIEWS, DayAheadModel
from forecast.felten_weber import FeltenWeber
from forecast.forecaster import Forecaster, ModelForecaster, PerfectForesight
from forecast.meters import Guesses, WithMeters
from forecast.model import PRICE, SUN, TEMPERATURE, Model, Persistence
from forecast.perturbed import Perturbed
from forecast.record import Record
from forecast.seasonal_varma import SeasonalVarma
from forecast.settings import ForecastError, ForecastSettings
from forecast.sun import ClearSkyIndex
from forecast.temperature import TemperatureRegression
from forecast.weather_service import ServiceSun, ServiceTemperature, SimulatedService


@dataclass(frozen=True)
class Models:
    price: Model
    temperature: Model
    sun: Model
    varma: SeasonalVarma


def make_models(settings: ForecastSettings, record: Record, seed: int) -> Models:
    """Only the simulated weather service is given the record."""
    varma = SeasonalVarma(settings)
    day_ahead = [DayAheadModel(view, settings.refit_days) for view in VIEWS]
    regression = TemperatureRegression(settings.refit_days)
    service = SimulatedService(record, settings.service_error, seed)
    prices: dict[str, Model] = {
        "combined": Combination(PRICE, [*day_ahead, varma.price]),
        "day-ahead": Combination(PRICE, day_ahead, "day-ahead"),
        "varma": varma.price,
        "felten-weber": FeltenWeber(settings.refit_days),
        "persistence": Persistence(PRICE),
    }
    weathers: dict[str, tuple[Model, Model]] = {
        "combined": (Combination(TEMPERATURE, [regression, varma.temperature]), ClearSkyIndex()),
        "regression": (regression, ClearSkyIndex()),
        "varma": (varma.temperature, ClearSkyIndex()),
        "service": (
            Combination(
                TEMPERATURE, [ServiceTemperature(service), regression], "service", INDEPENDENT
            ),
            Combination(SUN, [ServiceSun(service), ClearSkyIndex()], "service", INDEPENDENT),
        ),
        "persistence": (Persistence(TEMPERATURE), Persistence(SUN)),
    }
    return Models(prices[settings.price_model], *weathers[settings.weather_model], varma)


def make_forecaster(
    settings: ForecastSettings,
    error: ForecastError,
    record: Record,
    horizon_h: int,
    guesses: Guesses | None = None,
) -> Forecaster:
    truth = PerfectForesight(record)
    own: Forecaster = truth
    if settings.foresight == "forecast":
        models = make_models(settings, record, error.seed)
        own = ModelForecaster(models.price, models.temperature, models.sun, horizon_h)
        own = WithMeters(own, guesses) if guesses and record.in_hindsight.meters else own
    return own if error == ForecastError(seed=error.seed) else Perturbed(own, truth, error)
