"""What a household pays for a kWh, and gets for one."""

from datetime import time
from typing import Literal, NamedTuple, Self
from zoneinfo import ZoneInfo

import numpy as np
from pydantic import Field, field_validator, model_validator

from building.parameters import Parameters
from building.symbolic import Array, Expr
from building.time_windows import MAX_WINDOWS, TimeGrid, Window, scheduled_values
from forecast.information_set import PublicationSchedule

_MAX_PRICE = 100_000.0
"""Large enough for a price per kWh in any currency."""
_AUCTION_RESULTS = time(13)
_WESTERN = ("Europe/Lisbon", "Europe/Dublin", "Europe/London", "Atlantic/Canary")
_EASTERN = ("Helsinki", "Mariehamn", "Tallinn", "Riga", "Vilnius", "Bucharest", "Sofia", "Athens")
_AHEAD_OF_THE_MARKET_H = dict.fromkeys(_WESTERN, -1) | {f"Europe/{city}": 1 for city in _EASTERN}


class PriceWindow(Window):
    """Another price for a time."""

    price_per_kwh: float = Field(ge=-_MAX_PRICE, le=_MAX_PRICE, description="In this window.")


class Rates(NamedTuple):
    """The parts of the price that depend on the time of day [currency/kWh]."""

    contract_per_kwh: Expr
    grid_fee_per_kwh: Expr


class Tariff(Parameters):
    """What electricity costs. By default, (spot + fee) × (1 + VAT)."""

    kind: Literal["spot", "fixed", "time-of-use", "all-in"] = Field(
        "spot",
        description="fixed and time-of-use need no price file. all-in takes the file's prices as "
        "what you pay, as spot does by itself for Tibber and Octopus.",
    )
    currency: str = Field(
        "EUR", pattern="^[A-Z]{3}$", description="Three-letter code. The price files must agree."
    )
    spot_factor: float = Field(1.0, ge=0, le=100, description="spot: the factor on the spot price.")
    fee_per_kwh: float = Field(
        0.15,
        ge=-_MAX_PRICE,
        le=_MAX_PRICE,
        description="spot: all fees not named below, before VAT.",
    )
    levies_per_kwh: float = Field(
        0.0, ge=-_MAX_PRICE, le=_MAX_PRICE, description="spot: levies and taxes, before VAT."
    )
    billing: Literal["market", "hourly"] = Field(
        "market",
        description="spot: market bills each of the price file's intervals; hourly, at each "
        "hour's mean price.",
    )
    price_per_kwh: float | None = Field(
        None,
        ge=-_MAX_PRICE,
        le=_MAX_PRICE,
        description="fixed and time-of-use: the contract's price, with its fees and VAT.",
    )
    periods: tuple[PriceWindow, ...] = Field(
        (), max_length=MAX_WINDOWS, description="time-of-use: windows with another price_per_kwh."
    )
    grid_fee_per_kwh: float = Field(
        0.0, ge=-_MAX_PRICE, le=_MAX_PRICE, description="Added to any kind of price, before VAT."
    )
    grid_fees: tuple[PriceWindow, ...] = Field(
        (),
        max_length=MAX_WINDOWS,
        description="Windows with another grid fee, as their price_per_kwh.",
    )
    peak_per_kw_month: float = Field(
        0.0,
        ge=0,
        le=100 * _MAX_PRICE,
        description="Charge on each month's highest quarter hour of import, before VAT.",
    )
    vat_pct: float = Field(19.0, ge=0, le=100, description="Value added tax.")
    vat_on_negative: bool = Field(True, description="Whether VAT also applies to a negative total.")
    feed_in_per_kwh: float = Field(
        0.08, ge=-_MAX_PRICE, le=_MAX_PRICE, description="What exported PV earns."
    )
    feed_in_spot_factor: float = Field(
        0.0, ge=0, le=100, description="And this many times the spot price on top."
    )
    pricing: Literal["day-ahead", "real-time"] = Field(
        "day-ahead",
        description="day-ahead prices are known from their publication; "
        "with real-time only the current one is.",
    )
    publication_time: time = Field(
        _AUCTION_RESULTS,
        description="Local time at which the next day's prices come out. In Europe, the default "
        "is by Central European Time.",
    )

    @field_validator("publication_time", mode="before")
    @classmethod
    def _local_time(cls, value: object) -> object:
        value = time.fromisoformat(value.zfill(5)) if isinstance(value, str) else value
        if not isinstance(value, time) or value.tzinfo:
            raise ValueError('write a local time of day, such as "13:00"')
        return value

    @field_validator("currency", mode="before")
    @classmethod
    def _in_capitals(cls, value: object) -> object:
        return value.strip().upper() if isinstance(value, str) else value

    @model_validator(mode="after")
    def _complete(self) -> Self:
        if self.kind in ("fixed", "time-of-use") and self.price_per_kwh is None:
            raise ValueError(f"a {self.kind} tariff needs price_per_kwh; add your contract's")
        if self.kind == "time-of-use" and not self.periods:
            raise ValueError(
                "a time-of-use tariff needs periods, such as "
                '[{ start = "22:00", end = "06:00", price_per_kwh = 0.24 }]'
            )
        return self

    @property
    def needs_spot(self) -> bool:
        """Whether buying or selling depends on a series of prices."""
        return self.kind in ("spot", "all-in") or bool(self.feed_in_spot_factor)

    @property
    def vat_factor(self) -> float:
        """The ratio of a price with VAT to that without."""
        return 1 + self.vat_pct / 100

    def rates(self, calendar: TimeGrid) -> Rates:
        """Return the contract price and the grid fee at each time of `calendar` [currency/kWh]."""
        periods = self.periods if self.kind == "time-of-use" else ()
        return Rates(
            scheduled_values(
                calendar, self.price_per_kwh or 0, ((w, w.price_per_kwh) for w in periods)
            ),
            scheduled_values(
                calendar, self.grid_fee_per_kwh, ((w, w.price_per_kwh) for w in self.grid_fees)
            ),
        )

    def buying_per_kwh(self, spot_per_kwh: Array, rates: Rates | None = None) -> Array:
        """Return the price of imported electricity, with fees and VAT [currency/kWh].

        By `kind`, with v the VAT factor::

            spot                 (spot_factor · spot + fee + levies + grid fee) · v
            fixed, time-of-use   contract price + grid fee · v
            all-in               the given prices

        Parameters
        ----------
        spot_per_kwh
            Spot prices in the tariff's currency [currency/kWh].
        rates
            The result of `rates` for the same times. By default the rates outside every window.
        """
        contract, grid_fee = rates or Rates(self.price_per_kwh or 0, self.grid_fee_per_kwh)
        if self.kind == "all-in":
            return spot_per_kwh
        if self.kind != "spot":
            return np.asarray(np.zeros_like(spot_per_kwh) + contract + grid_fee * self.vat_factor)
        net = self.spot_factor * spot_per_kwh + self.fee_per_kwh + self.levies_per_kwh + grid_fee
        gross: Array = net * self.vat_factor
        return gross if self.vat_on_negative else np.maximum(gross, net)

    def selling_per_kwh(self, spot_per_kwh: Array) -> Array:
        """Return what exported electricity earns at these spot prices [currency/kWh]."""
        return self.feed_in_per_kwh + self.feed_in_spot_factor * spot_per_kwh

    def formula(self) -> str:
        """Describe the buying price in one line, for reports."""
        unit, vat = f"{self.currency}/kWh", f"{self.vat_factor:g}"
        has_grid_fee = bool(self.grid_fee_per_kwh or self.grid_fees) and self.kind != "all-in"
        if self.kind == "all-in":
            text = f"the file's price in {unit}, which includes fees and tax"
        elif self.kind == "spot":
            terms = [
                "spot" if self.spot_factor == 1 else f"{self.spot_factor:g} × spot",
                f"{self.fee_per_kwh + self.levies_per_kwh:g} {unit}",
                *["grid fee"] * has_grid_fee,
            ]
            text = f"({' + '.join(terms)}) × {vat}"
            text += "" if self.vat_on_negative else ", with no VAT on a negative total"
            text += ", billed by the hour" * (self.billing == "hourly")
        else:
            periods = self.periods if self.kind == "time-of-use" else ()
            text = _by_windows(self.price_per_kwh or 0, periods, unit)
            text += f" + grid fee × {vat}" * has_grid_fee
        if has_grid_fee:
            text += f"; grid fee {_by_windows(self.grid_fee_per_kwh, self.grid_fees, unit)}"
        if self.peak_per_kw_month:
            text += f"; {self.peak_per_kw_month:g} {self.currency}/kW × {vat} on each month's peak"
        return text

    def publication(self, zone: ZoneInfo) -> PublicationSchedule:
        """Return when prices become known, for a site in the time zone `zone`.

        The European auction's day and its usual 13:00 go by Central European Time, also where the
        clocks are an hour off. Any other `publication_time` is by the site's clock.
        """
        if self.pricing != "day-ahead":
            return PublicationSchedule(zone, None)
        at, ahead_h = self.publication_time, _AHEAD_OF_THE_MARKET_H.get(zone.key, 0)
        if ahead_h and at != _AUCTION_RESULTS:
            at = at.replace(hour=min(max(at.hour - ahead_h, 0), 23))
        return PublicationSchedule(ZoneInfo("Europe/Brussels") if ahead_h else zone, at)


def _by_windows(usual: float, windows: tuple[PriceWindow, ...], unit: str) -> str:
    others = "; ".join(f"{window.price_per_kwh:g} {window.when()}" for window in windows)
    return f"{usual:g} {unit}" + (f" ({others})" if others else "")
