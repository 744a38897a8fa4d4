"""The terms of an electricity contract: the section [tariff]."""

from collections.abc import Iterable
from datetime import date, time
from functools import cached_property
from typing import Annotated, Any, Literal, NamedTuple, Self, cast
from zoneinfo import ZoneInfo

import numpy as np
from pydantic import (
    AfterValidator,
    Field,
    ValidationError,
    create_model,
    field_validator,
    model_validator,
)

from building.parameters import Parameters
from building.peak_charge import PeakCharge
from building.symbolic import Array, Expr
from building.time_windows import (
    MAX_WINDOWS,
    Flags,
    Integers,
    TimeGrid,
    Window,
    day_number,
    scheduled_values,
)
from forecast.information_set import PublicationSchedule

_MAX_PRICE = 100_000.0
"""Large enough for a price per kWh in any currency."""
_AUCTION_RESULTS = time(13)
_WESTERN = ("Europe/Lisbon", "Europe/Dublin", "Europe/London", "Atlantic/Canary")
_EASTERN = ("Helsinki", "Mariehamn", "Tallinn", "Riga", "Vilnius", "Bucharest", "Sofia", "Athens")
_AHEAD_OF_THE_MARKET_H = dict.fromkeys(_WESTERN, -1) | {f"Europe/{city}": 1 for city in _EASTERN}


_MAX_CHANGES = 30
_NEVER = -(10**9)

DayKind = Annotated[str, Field(max_length=40), AfterValidator(lambda text: text.strip().casefold())]


class PriceWindow(Window):
    """Another price for a time."""

    price_per_kwh: float = Field(ge=-_MAX_PRICE, le=_MAX_PRICE, description="In this window.")
    day_kind: DayKind = Field("", description="It starts only on days of this kind.")

    def _starts_on(self, days: Integers, calendar: TimeGrid) -> Flags:
        fits = [self.day_kind in ("", calendar.day_kinds.get(day)) for day in days.tolist()]
        return np.asarray(super()._starts_on(days, calendar) & np.array(fits, dtype=bool))

    def when(self) -> str:
        """Describe the window in a few words, with its kind of day."""
        return super().when() + f" on {self.day_kind} days" * bool(self.day_kind)


class PeakWindow(Window):
    """A time in which import counts towards the peak."""

    weight: float = Field(1.0, ge=0, le=10, description="The factor by which it counts.")


class PeakStep(Parameters):
    """A step of a peak charge."""

    up_to_kw: float = Field(gt=0, le=1e6, description="The highest peak of this step.")
    per_month: float = Field(ge=0, le=1e4 * _MAX_PRICE, description="Its charge, before VAT.")


class ColdestDays(Window):
    """A rule that makes up a kind of day, in simulations that have no calendar."""

    day_kind: DayKind = Field(description="The kind.")
    count: int = Field(ge=1, le=366, description="How many of a year's coldest days get it.")


class PriceFormula(NamedTuple):
    """The coefficients of the prices, as numbers or as arrays over time.

    With the spot price p, a kWh that is bought costs ::

        (spot_factor · p + fees − subsidy_share · max(p − subsidy_above, 0)) · vat + contract

    A negative first term has `vat_if_negative` in place of `vat`. A kWh that is sold earns
    ``feed_in + feed_in_factor · p``.
    """

    spot_factor: Expr
    fees: Expr
    subsidy_share: Expr
    subsidy_above: Expr
    vat: Expr
    vat_if_negative: Expr
    contract: Expr
    feed_in: Expr
    feed_in_factor: Expr

    def buying_per_kwh(self, spot_per_kwh: Array) -> Array:
        """Return the price of import, with fees and VAT [currency/kWh]."""
        net = self.spot_factor * spot_per_kwh + self.fees
        net = net - self.subsidy_share * np.maximum(spot_per_kwh - self.subsidy_above, 0)
        return np.asarray(net * np.where(net < 0, self.vat_if_negative, self.vat) + self.contract)

    def selling_per_kwh(self, spot_per_kwh: Array) -> Array:
        """Return what export earns [currency/kWh]."""
        return np.asarray(self.feed_in + self.feed_in_factor * spot_per_kwh)


class _Terms(Parameters):
    """The keys of a tariff, without its changes."""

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
        description="Charge on each kW of a month's peak of import, before VAT.",
    )
    peak_steps: tuple[PeakStep, ...] = Field(
        (), max_length=50, description="Or a charge in steps of that peak, before VAT."
    )
    peak_minutes: Literal[15, 60] = Field(15, description="The peak is a mean over this long.")
    peak_count: int = Field(
        1, ge=1, le=10, description="It is the mean of so many of the month's highest."
    )
    peak_one_a_day: bool = Field(True, description="Whether those must be of different days.")
    peak_windows: tuple[PeakWindow, ...] = Field(
        (), max_length=MAX_WINDOWS, description="If there are any, only import in them counts."
    )
    peak_min_kw: float = Field(0.0, ge=0, le=1000, description="The least peak that is charged.")
    subsidy_pct: float = Field(
        0.0,
        ge=0,
        le=100,
        description="spot: the share of the spot price above a threshold that is paid back; "
        "100 is a cap.",
    )
    subsidy_above_per_kwh: float = Field(
        0.0, ge=-_MAX_PRICE, le=_MAX_PRICE, description="That threshold, before VAT."
    )
    subsidy_kwh_per_month: float = Field(
        0.0, ge=0, le=1e9, description="It is paid on only so much of a month's import; 0 for all."
    )
    standing_per_day: float = Field(
        0.0, ge=0, le=100 * _MAX_PRICE, description="A standing charge, with VAT."
    )
    standing_per_month: float = Field(0.0, ge=0, le=1e4 * _MAX_PRICE, description="Likewise.")
    holidays_as_sunday: bool = Field(
        False, description="Whether the public holidays of site.country are Sundays in its windows."
    )
    vat_pct: float = Field(19.0, ge=0, le=100, description="Value added tax.")
    vat_on_negative: bool = Field(True, description="Whether VAT also applies to a negative total.")
    feed_in_per_kwh: float = Field(
        0.08, ge=-_MAX_PRICE, le=_MAX_PRICE, description="What exported PV earns."
    )
    feed_in_periods: tuple[PriceWindow, ...] = Field(
        (), max_length=MAX_WINDOWS, description="Windows in which it earns another price_per_kwh."
    )
    feed_in_spot_factor: float = Field(
        0.0, ge=0, le=100, description="And this many times the spot price on top."
    )
    household_per_kwh: float | None = Field(
        None,
        ge=0,
        le=_MAX_PRICE,
        description="What the rest of the home pays, with VAT, if this tariff is for a meter of "
        "the heat pump's own.",
    )
    cascade: bool = Field(
        False, description="Whether the two meters are in series, so that PV reaches the heat pump."
    )
    co2_kg_per_kwh: float = Field(
        0.38, ge=0, le=2, description="Of electricity, to set beside a boiler's. Germany's of 2023."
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
    day_kind_time: time = Field(
        time(11), description="Local time at which the next day's kind is announced."
    )
    coldest_days: tuple[ColdestDays, ...] = Field(
        (), max_length=10, description="Without data.day_kinds, a simulation gives these a kind."
    )

    @field_validator("publication_time", "day_kind_time", mode="before")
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


_UNCHANGEABLE = (
    *("currency", "billing", "pricing", "publication_time"),
    *("day_kind_time", "coldest_days", "subsidy_kwh_per_month", "co2_kg_per_kwh"),
    *("household_per_kwh", "cascade"),
)
_changeable: dict[str, Any] = {
    name: (cast(Any, field.annotation) | None, None)
    for name, field in _Terms.model_fields.items()
    if name not in _UNCHANGEABLE
}
TariffChange = create_model(
    "TariffChange",
    __base__=Parameters,
    __module__=__name__,
    __doc__="The keys of a tariff that have other values from a date on.",
    first_date=(date, Field(description="The first local day on which they hold.")),
    **_changeable,
)


class Tariff(_Terms):
    """What electricity costs. By default, (spot + fee) × (1 + VAT)."""

    changes: tuple[TariffChange, ...] = Field(
        (),
        max_length=_MAX_CHANGES,
        description="Keys that have other values from a first_date on. Earlier days keep theirs.",
    )

    @model_validator(mode="after")
    def _complete(self) -> Self:
        if self.kind in ("fixed", "time-of-use") and self.price_per_kwh is None:
            raise ValueError(f"a {self.kind} tariff needs price_per_kwh; add your contract's")
        if self.kind == "time-of-use" and not self.periods:
            raise ValueError(
                "a time-of-use tariff needs periods, such as "
                '[{ start = "22:00", end = "06:00", price_per_kwh = 0.24 }]'
            )
        edges_kw = [step.up_to_kw for step in self.peak_steps]
        if edges_kw != sorted(set(edges_kw)):
            raise ValueError("list peak_steps from the lowest up_to_kw to the highest")
        if self.peak_steps and self.peak_per_kw_month:
            raise ValueError("give either peak_steps or peak_per_kw_month")
        if len({tariff.kind for _, tariff in self.versions} & {"spot", "all-in"}) > 1:
            raise ValueError("one price file cannot be both spot and all-in; keep to one kind")
        return self

    @property
    def versions(self) -> tuple[tuple[int, "Tariff"], ...]:
        """Each local day, counted from 1970, on which other terms begin, and those terms."""
        return self._versions if self.changes else ((_NEVER, self),)

    @cached_property
    def _versions(self) -> tuple[tuple[int, "Tariff"], ...]:
        keys = self.model_dump(exclude={"changes"})
        versions = [(_NEVER, Tariff(**keys))]
        changes: list[dict[str, Any]] = self.model_dump(exclude_none=True)["changes"]
        for change in sorted(changes, key=lambda change: change["first_date"]):
            first = change.pop("first_date")
            try:
                versions.append((day_number(first), Tariff(**(keys := keys | change))))
            except ValidationError as error:
                fault = error.errors()[0]
                words = [*map(str, fault["loc"]), fault["msg"].removeprefix("Value error, ")]
                raise ValueError(f"in the change of {first}, {': '.join(words)}") from None
        return tuple(versions)

    @property
    def needs_spot(self) -> bool:
        """Whether buying or selling depends on a series of prices."""
        return any(t.kind in ("spot", "all-in") or t.feed_in_spot_factor for _, t in self.versions)

    @property
    def day_kinds(self) -> set[str]:
        """The kinds of day that its windows name."""
        lists = (w for _, t in self.versions for w in (t.periods, t.grid_fees, t.feed_in_periods))
        return {window.day_kind for windows in lists for window in windows} - {""}

    @property
    def peak_charge(self) -> PeakCharge | None:
        """The charge on peaks, with VAT, before any of `changes`. None if there is none."""
        if not (self.peak_per_kw_month or self.peak_steps):
            return None
        return PeakCharge(
            self.peak_per_kw_month * self.vat_factor,
            tuple((step.up_to_kw, step.per_month * self.vat_factor) for step in self.peak_steps),
            self.peak_min_kw,
            60 * self.peak_minutes,
            self.peak_count,
            self.peak_one_a_day,
        )

    @property
    def has_peak_charge(self) -> bool:
        """Whether it has one at any time."""
        return any(tariff.peak_charge for _, tariff in self.versions)

    def on_all_in_prices(self) -> "Tariff":
        """Return the tariff for prices that include fees and tax: spot becomes all-in."""

        def changed(terms: Any) -> Any:
            return terms.model_copy(update={"kind": "all-in"} if terms.kind == "spot" else {})

        tariff: Tariff = changed(self)
        return tariff.model_copy(update={"changes": tuple(map(changed, self.changes))})

    @property
    def vat_factor(self) -> float:
        """The ratio of a price with VAT to that without."""
        return 1 + self.vat_pct / 100

    def price_formula(self, calendar: TimeGrid) -> PriceFormula:
        """Return the prices' coefficients at each time of `calendar`, before any of `changes`.

        By `kind`, with v the VAT factor, a kWh of import costs::

            spot                 (spot_factor · spot + fee + levies + grid fee − subsidy) · v
            fixed, time-of-use   contract price + grid fee · v
            all-in               the given prices + grid fee · v
        """

        def scheduled(usual: float, windows: Iterable[PriceWindow]) -> Array:
            return scheduled_values(calendar, usual, ((w, w.price_per_kwh) for w in windows))

        periods = self.periods if self.kind == "time-of-use" else ()
        formula = self._price_formula(
            contract=scheduled(self.price_per_kwh or 0, periods),
            grid_fee=scheduled(self.grid_fee_per_kwh, self.grid_fees),
            feed_in=scheduled(self.feed_in_per_kwh, self.feed_in_periods),
        )
        return PriceFormula(*np.broadcast_arrays(*formula))

    def _price_formula(self, contract: Array, grid_fee: Array, feed_in: Array) -> PriceFormula:
        vat, selling = self.vat_factor, (feed_in, self.feed_in_spot_factor)
        if self.kind == "spot":
            return PriceFormula(
                self.spot_factor,
                self.fee_per_kwh + self.levies_per_kwh + grid_fee,
                self.subsidy_pct / 100,
                self.subsidy_above_per_kwh,
                vat,
                vat if self.vat_on_negative else 1.0,
                0.0,
                *selling,
            )
        is_all_in = self.kind == "all-in"
        gross = (0.0 if is_all_in else contract) + grid_fee * vat
        return PriceFormula(float(is_all_in), 0.0, 0.0, 0.0, 1.0, 1.0, gross, *selling)

    def formula(self) -> str:
        """Describe the buying price in one line, for reports."""
        if self.changes:
            (_, first), *later = self.versions
            days = (np.datetime64(day, "D") for day, _ in later)
            texts = (f"From {day}: {t.formula()}" for day, (_, t) in zip(days, later, strict=True))
            return ". ".join([first.formula(), *texts])
        unit, vat = f"{self.currency}/kWh", f"{self.vat_factor:g}"
        has_grid_fee = bool(self.grid_fee_per_kwh or self.grid_fees)
        if self.kind == "all-in":
            text = f"the file's price in {unit}, which includes fees and tax"
            text += f", + grid fee × {vat}" * has_grid_fee
        elif self.kind == "spot":
            terms = [
                "spot" if self.spot_factor == 1 else f"{self.spot_factor:g} × spot",
                f"{self.fee_per_kwh + self.levies_per_kwh:g} {unit}",
                *["grid fee"] * has_grid_fee,
            ]
            text = f"({' + '.join(terms)}) × {vat}"
            text += "" if self.vat_on_negative else ", with no VAT on a negative total"
            text += ", billed by the hour" * (self.billing == "hourly")
            if self.subsidy_pct:
                text += f"; {self.subsidy_pct:g} % of spot above {self.subsidy_above_per_kwh:g} "
                text += "is paid back"
        else:
            periods = self.periods if self.kind == "time-of-use" else ()
            text = _by_windows(self.price_per_kwh or 0, periods, unit)
            text += f" + grid fee × {vat}" * has_grid_fee
        if has_grid_fee:
            text += f"; grid fee {_by_windows(self.grid_fee_per_kwh, self.grid_fees, unit)}"
        return "; ".join([text, *self._other_charges()])

    def _other_charges(self) -> list[str]:
        texts, standing = [], {"day": self.standing_per_day, "month": self.standing_per_month}
        if self.peak_charge:
            steps = (f"{s.per_month:g} up to {s.up_to_kw:g} kW" for s in self.peak_steps)
            amount = ", ".join(steps) or f"{self.peak_per_kw_month:g} {self.currency}/kW"
            text = f"{amount} × {self.vat_factor:g} on each month's peak"
            if self.peak_count > 1 or self.peak_minutes != 15:
                text += f", the mean of its {self.peak_count} highest {self.peak_minutes} minutes"
            windows = (f"{w.when()} × {w.weight:g}" for w in self.peak_windows)
            texts.append(text + f" ({'; '.join(windows)})" * bool(self.peak_windows))
        texts += [f"{n:g} {self.currency} a {period}" for period, n in standing.items() if n]
        if self.household_per_kwh is not None:
            texts.append(f"the household pays {self.household_per_kwh:g} on a meter of its own")
        return texts + ["public holidays as Sundays"] * self.holidays_as_sunday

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
