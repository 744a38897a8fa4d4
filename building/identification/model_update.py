"""Identify a whole home, and decide whether it replaces the model in use."""

from dataclasses import dataclass

import numpy as np

from building.home import Home
from building.identification.dataset import Dataset
from building.identification.heat_source import HeatPumpFit, identified_heat_pump
from building.identification.house_fit import HouseFit, TooLittleDataError, fit_house, prepared
from building.identification.kalman import KalmanFilter, rmse_k
from building.identification.parameters import values_of
from building.identification.unit_fit import UnitFit, fit_unit

MIN_DAYS = 6
ADOPTION_ERROR_RATIO = 0.98
"""A new model must cut the prediction error of the one in use to this share."""
_HOLDOUT_SHARE = 0.25
_HOLDOUT_DAYS = (2, 7)
_MIN_HEATING_K = 2.0
"""With less mean heat than this many kelvins' heat loss, there is nothing to learn."""


@dataclass(frozen=True)
class HomeFit:
    """The fits of a home's parts.

    Attributes
    ----------
    home
        The home with all that they found.
    house, heat_pump, unit
        The fits. The last two need an electricity meter and a flow temperature.
    """

    home: Home
    house: HouseFit
    heat_pump: HeatPumpFit | None
    unit: UnitFit | None


def fit_home(dataset: Dataset, given: Home, start: Home | None = None) -> HomeFit:
    """Fit the unit's control, the house with its emitter, and the heat pump.

    The arguments and errors are those of `fit_house`, but the dataset is as it was logged.
    """
    # The unit comes first, since its room control decides which flow temperatures count.
    if unit := fit_unit(dataset, given):
        given = given.model_copy(update={"unit": unit.applied_to(given.unit)})
    house = fit_house(prepared(dataset, given), given, start)
    pump, pump_fit = identified_heat_pump(dataset, house.home)
    return HomeFit(house.home.model_copy(update={"heat_pump": pump}), house, pump_fit, unit)


@dataclass(frozen=True)
class UpdateDecision:
    """A new fit, and whether it replaces the model in use.

    Attributes
    ----------
    home
        The model to use from now on.
    adopted
        Whether that differs from the one in use: as a whole, or only by the unit's settings.
    error_k, earlier_error_k
        The prediction errors of the new model and of the one in use, on recent days that were
        held out of the fit [K].
    """

    home: Home
    adopted: bool
    error_k: float
    earlier_error_k: float


def evaluate_update(
    dataset: Dataset, given: Home, in_use: Home, is_guess: bool = False
) -> UpdateDecision | None:
    """Fit a new model, and compare it with the one in use.

    The last quarter of the dataset, but two to seven days, is held out. If a fit to the rest
    predicts it better, the fit is repeated on all days. That one is adopted if it is plausible, and
    its heat loss is determined. Otherwise only the unit's settings change, if the log rules out
    those in use.

    Parameters
    ----------
    dataset
        The recent measurements.
    given
        The home as the scenario states it. The priors always come from this one.
    in_use
        The controller's current model.
    is_guess
        Whether that is only a guess, which a fit need not beat.

    Returns
    -------
    UpdateDecision or None
        None while there are too few measurements, or hardly any heating.
    """
    heat_kw = dataset.heat_kw[dataset.is_complete]
    if len(heat_kw) < 0.9 * dataset.rows_in(24 * MIN_DAYS):
        return None
    if (abs(heat_kw) if given.heat_pump.cools else heat_kw).mean() < _MIN_HEATING_K * min(
        in_use.house.heat_loss_kw_k, 0.1
    ):
        return None
    given = given.model_copy(update={"unit": in_use.unit})
    rows, start = prepared(dataset, given), in_use if in_use.house.daily_gains_kw else None
    first = len(rows) - rows.rows_in(24 * np.clip(_HOLDOUT_SHARE * dataset.days, *_HOLDOUT_DAYS))
    try:
        early = fit_house(rows[:first], given, start)
    except TooLittleDataError:
        return None
    kalman = KalmanFilter(rows, given)

    def error_k(home: Home) -> float:
        """Return the geometric mean over the lead times, which weights them all alike."""
        predicted_c = kalman.predictions_c(values_of(home, of_the_log=early.fit.values)).values()
        errors_k = [rmse_k(each[first:], rows.zone_temp_c[first:]) for each in predicted_c]
        known_k = [max(each, 1e-4) for each in errors_k if each is not None]
        return float(np.exp(np.mean(np.log(known_k)))) if known_k else np.nan

    new_k, old_k = error_k(early.home), error_k(in_use)
    if np.isnan(new_k + old_k):
        return None
    if is_guess or new_k < ADOPTION_ERROR_RATIO * old_k:
        found = fit_home(dataset, given, early.home)
        if found.house.knows_heat_loss and not found.house.implausibility:
            return UpdateDecision(found.home, True, new_k, old_k)
    unit = None if is_guess else fit_unit(dataset, given)
    if not (unit and unit.rules_out(in_use.unit)):
        return UpdateDecision(in_use, False, new_k, old_k)
    home = in_use.model_copy(update={"unit": unit.applied_to(in_use.unit)})
    return UpdateDecision(home, True, new_k, old_k)
