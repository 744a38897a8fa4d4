"""Whether a fitted VARMA leaves white noise behind, by statsmodels' tests."""

from dataclasses import dataclass

from forecast.series import Array
from forecast.varma import Varma

LAGS = 48


@dataclass(frozen=True)
class ResidualTests:
    ljung_box_p: float
    """Small where the residuals are still correlated within 48 hours."""
    jarque_bera_p: float
    """Small where they are not normal, which is why quantiles come from past errors."""
    kurtosis: float
    autocorrelation: list[float]


@dataclass(frozen=True)
class Diagnostics:
    ar_lags: list[int]
    ma_lags: list[int]
    stable: bool
    invertible: bool
    residuals: list[ResidualTests | None]
    """One for each series; None for a constant one."""


def diagnose(model: Varma, y: Array) -> Diagnostics:
    from statsmodels.stats.diagnostic import acorr_ljungbox  # seconds to import
    from statsmodels.stats.stattools import jarque_bera
    from statsmodels.tsa.stattools import acf

    def tests(errors: Array) -> ResidualTests:
        fitted = len(model.ar) + len(model.ma)
        box = acorr_ljungbox(errors, lags=[LAGS], model_df=fitted)
        _, normal_p, _, kurtosis = jarque_bera(errors)
        return ResidualTests(
            float(box["lb_pvalue"].iloc[0]),
            float(normal_p),
            float(kurtosis),
            acf(errors, nlags=LAGS)[1:].tolist(),
        )

    columns = model.residuals(y)[model.memory :].T
    return Diagnostics(
        list(model.ar),
        list(model.ma),
        model.is_stable(),
        model.is_invertible(),
        [tests(errors) if errors.std() > 1e-9 else None for errors in columns],
    )
