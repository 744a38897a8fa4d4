"""From the spot price to what a household pays."""

from datetime import time
from typing import Literal
from zoneinfo import ZoneInfo

import numpy as np
from pydantic import Field, field_validator

from building.algebra import Array
from building.parameters import Parameters
from forecast.publication import Publication


class Tariff(Parameters):
    """What electricity costs: (spot + fee) × (1 + VAT)."""

    currency: str = Field(
        "EUR", pattern="^[A-Z]{3}$", description="Three-letter code. The price files must agree."
    )
    fee_per_kwh: float = Field(
        0.15, ge=-1000, le=1000, description="Grid fee, levies and margin, before VAT."
    )
    vat_pct: float = Field(19.0, ge=0, le=100, description="Value added tax.")
    vat_on_negative: bool = Field(True, description="Whether VAT also applies to a negative total.")
    pricing: Literal["day-ahead", "real-time"] = Field(
        "day-ahead",
        description="day-ahead prices are known from their publication; "
        "with real-time only the current one is.",
    )
    publication_time: time = Field(
        time(13), description="Local time at which the next day's prices come out."
    )

    @field_validator("publication_time", mode="before")
    @classmethod
    def _local_time(cls, value: object) -> object:
        value = time.fromisoformat(value.zfill(5)) if isinstance(value, str) else value
        if not isinstance(value, time) or value.tzinfo:
            raise ValueError('write a local time of day, such as "13:00"')
        return value

    def price_per_kwh(self, spot_per_kwh: Array) -> Array:
        net = spot_per_kwh + self.fee_per_kwh
        gross = net * (1 + self.vat_pct / 100)
        return gross if self.vat_on_negative else np.maximum(gross, net)

    def formula(self) -> str:
        text = f"(spot + {self.fee_per_kwh:g} {self.currency}/kWh) × {1 + self.vat_pct / 100:g}"
        return text if self.vat_on_negative else f"{text}, with no VAT on a negative total"

    def publication(self, zone: ZoneInfo) -> Publication:
        return Publication(zone, self.publication_time if self.pricing == "day-ahead" else None)
