"""Download prices and weather, parse them with the readers of files, and cache the replies."""

import hashlib
import json
import re
import time
from collections.abc import Callable
from contextlib import suppress
from dataclasses import dataclass, replace
from pathlib import Path

import numpy as np

from building.time_windows import DAY_S
from forecast.calendar_features import Location
from forecast.series import HOUR_S, Series
from heatshift.download import endpoints
from heatshift.download.endpoints import EARLIER_DAYS
from heatshift.download.http import Http, Request, ServiceError
from heatshift.errors import HeatshiftError, NoDataError
from heatshift.io.atomic_write import write_files
from heatshift.io.files import Prices, merge_prices, price_parts
from heatshift.io.format_detection import read_document
from heatshift.io.layout import Readings
from heatshift.io.options import ReadOptions
from heatshift.io.table import sheets_in
from heatshift.io.timestamps import utc_text
from heatshift.io.units import price_unit
from heatshift.io.weather import Weather, weather_of
from heatshift.io.write_csv import archive_csv

CACHE_FORMAT_VERSION = 1
SETTLED_S = 7 * DAY_S
"""Data older than this no longer change. Open-Meteo's archive lags five days."""
_WEATHER = ReadOptions(role="weather")
_NO_DATA = re.compile("no matching data|no content available", re.IGNORECASE)
"""ENTSO-E's words, and Energy-Charts'. A 404 alone is not enough, since outages give it too."""


class DownloadCache:
    """Replies that will not change any more, with one JSON file for each request.

    A file that cannot be read or written only costs another download.

    Parameters
    ----------
    folder
        Where the files are kept.
    refresh
        Whether to ignore stored replies. New ones are still stored.
    """

    def __init__(self, folder: Path, refresh: bool = False):
        self._folder, self._refresh = folder, refresh

    def get(self, request: Request) -> bytes | None:
        """The stored reply to a request, or None."""
        with suppress(OSError, ValueError, KeyError, TypeError, AttributeError):
            stored = json.loads(
                (self._folder / _cache_file_name(request)).read_text(encoding="utf-8")
            )
            if stored["format_version"] == CACHE_FORMAT_VERSION and not self._refresh:
                return bytes(stored["body"].encode())
        return None

    def put(self, request: Request, body: bytes) -> None:
        """Store the reply to a request."""
        stored = {"format_version": CACHE_FORMAT_VERSION, "body": body.decode(errors="replace")}
        with suppress(HeatshiftError):
            write_files(self._folder, {_cache_file_name(request): json.dumps(stored)})


def _cache_file_name(request: Request) -> str:
    asked = json.dumps([request.url, dict(request.query)], sort_keys=True)
    return f"{hashlib.sha256(asked.encode()).hexdigest()[:32]}.json"


@dataclass
class Client:
    """A client of the price and weather services.

    Times are seconds since the epoch. If a reply covers only part of the period, a message is
    appended to the argument `notices`. If it covers none, `NoDataError` is raised.

    Attributes
    ----------
    http
        Makes the requests.
    cache
        Keeps the replies that are final, if given.
    clock
        Returns the current time.
    licence
        What the last reply with prices said of their licence, if anything.
    """

    http: Http
    cache: DownloadCache | None = None
    clock: Callable[[], float] = time.time
    licence: str | None = None

    def prices(
        self, source: str, zone: str, start_s: int, end_s: int, notices: list[str]
    ) -> tuple[Prices, str]:
        """Download day-ahead prices.

        Parameters
        ----------
        source
            A key of `endpoints.PRICE_SERVICES`.
        zone
            The bidding zone, such as DE-LU.
        start_s, end_s
            The period.
        notices
            Receives messages for the user.

        Returns
        -------
        Prices
            The prices within the period [currency/kWh]. They are NaN in a gap of over six hours.
        str
            Their currency.
        """
        found, options = self.price_replies(source, zone, start_s, end_s), ReadOptions(role="price")
        name = endpoints.PRICE_SERVICES[source].request(zone, start_s, end_s).service
        notices += dict.fromkeys(notice for readings in found for notice in readings.notices)
        unit = price_unit(found[0].columns["price"].unit or "")
        currency = (unit and unit.currency) or options.currency
        parts = price_parts(found, replace(options, currency=currency), notices)
        whole = merge_prices(*parts, notices, options, keeps_gaps=True).per_kwh
        self.licence = found[-1].layout.licence
        return Prices(_clip(whole, name, "prices", start_s, end_s, notices)), currency

    def price_replies(self, source: str, zone: str, start_s: int, end_s: int) -> list[Readings]:
        """The parsed replies for a period, one for each request, not cut to the period."""
        service, found = endpoints.PRICE_SERVICES[source], []
        for first_s in range(start_s, end_s, service.longest_s):
            last_s = min(first_s + service.longest_s, end_s)
            request = service.request(zone, first_s, last_s)
            try:
                found.append(self._read(request, ReadOptions(role="price"), (first_s, last_s)))
            except NoDataError:
                continue
        if not found:
            raise _no_data_error(request.service, f"prices of {zone}", start_s, end_s)
        return found

    def weather(self, place: Location, start_s: int, end_s: int, notices: list[str]) -> Weather:
        """Download past weather from Open-Meteo's archive.

        The day after the period is requested too, because it holds the last hour's irradiance.
        """
        last_s = min(end_s, int(self.clock()))
        request = endpoints.weather_archive(place, start_s, last_s)
        readings = self._read(request, _WEATHER, (start_s, end_s))
        whole = weather_of([readings], _WEATHER, place, (start_s, end_s), notices)
        temp_c = _clip(whole.temp_c, request.service, "weather", start_s, end_s, notices)
        wind = whole.wind_m_s and whole.wind_m_s.between(start_s, end_s)
        return Weather(temp_c, whole.ghi_w_m2.between(start_s, end_s), wind)

    def weather_forecast(
        self, place: Location, past_days: int, days: int, notices: list[str]
    ) -> Weather:
        """Download Open-Meteo's last `past_days` and next `days`. This is never cached."""
        request = endpoints.weather_forecast(place, past_days, days)
        return weather_of([self._read(request, _WEATHER, None)], _WEATHER, place, (0, 0), notices)

    def earlier_runs(self, place: Location, start_s: int, end_s: int) -> str:
        """Download Open-Meteo's forecasts of a past period, as CSV for `data.forecasts`.

        It tells only that a value was forecast so many days before, so that is its issue time.
        """
        request = endpoints.earlier_runs(place, start_s, min(end_s, int(self.clock())))
        body = self._download(request)
        try:
            hourly = json.loads(body)["hourly"]
            times_s = np.array(hourly["time"], dtype="M8[s]").astype(np.int64)
            temp_c, ghi_w_m2 = (
                np.array([hourly[f"{name}_previous_day{day}"] for day in EARLIER_DAYS], dtype=float)
                for name in endpoints.EARLIER_RUNS.values()
            )
            # An irradiance is the mean of the hour before its time, and was issued with that time.
            issue_s = np.tile((times_s - DAY_S * np.array(EARLIER_DAYS)[:, None]).ravel(), 2)
            valid_s = np.concatenate([times_s - s for s in (0, HOUR_S) for _ in EARLIER_DAYS])
            none = np.full(temp_c.size, np.nan)
            columns = {"temp_c": np.append(temp_c, none), "ghi_w_m2": np.append(none, ghi_w_m2)}
            is_kept = np.isfinite(np.fmax(*columns.values())) & (issue_s > 0)
        except (ValueError, KeyError, TypeError):
            raise ServiceError(
                f"{request.service} sent no earlier runs; check the address set for it"
            ) from None
        if not is_kept.any():
            raise NoDataError(
                f"{request.service} has no earlier runs for that year; most begin in 2024"
            )
        kept = {name: values[is_kept] for name, values in columns.items()}
        return archive_csv(issue_s[is_kept], valid_s[is_kept], kept)

    def _read(
        self, request: Request, options: ReadOptions, span_s: tuple[int, int] | None
    ) -> Readings:
        origin = f"The reply of {request.service}"
        if self.cache and span_s and (body := self.cache.get(request)):
            try:
                return read_document(origin, sheets_in(origin, body), options)
            except HeatshiftError:
                pass  # damaged on disk
        body = self._download(request)
        readings = read_document(origin, sheets_in(origin, body), options)
        if not readings.columns.keys() & ({"price"} if options.role == "price" else {"temp"}):
            raise ServiceError(f"{origin} holds no {options.role}; check the address set for it")
        if self.cache and span_s and self._is_final(readings, *span_s):
            self.cache.put(request, body)
        return readings

    def _download(self, request: Request) -> bytes:
        """The body of a reply that has data. Only a service's own words count as "no data"."""
        reply, service = self.http.get(request), request.service
        text = reply.body[:20_000].decode(errors="replace").strip()
        is_empty = reply.status in (200, 204) and not text
        if _NO_DATA.search(text) or (is_empty and request.may_be_empty):
            raise NoDataError(f"{service} has no data for that period; choose another")
        is_web_page = re.match(r"(?i)<(!doctype )?html", text)
        if reply.status == 200 and not (is_empty or is_web_page):
            return reply.body
        if reply.status in (401, 403) and request.secrets:
            raise ServiceError(f"{service} refused the token; check {endpoints.TOKEN_VARIABLE}")
        if reply.status in (400, 422):
            raise _refusal_error(service, reply.status, text)
        raise ServiceError(
            f"{service} seems to have an outage: it answered with HTTP {reply.status} and no "
            "data; try later, or use another source"
        )

    def _is_final(self, readings: Readings, start_s: int, end_s: int) -> bool:
        """Whether it is old enough and whole, so that asking again could bring nothing more."""
        times_s = next(iter(readings.columns.values())).times_s
        inside = times_s[(times_s >= start_s) & (times_s < end_s)]
        is_whole = len(set((inside - start_s) // HOUR_S)) >= (end_s - start_s) // HOUR_S
        return is_whole and not readings.notices and end_s < self.clock() - SETTLED_S


def _refusal_error(service: str, status: int, text: str) -> ServiceError:
    found = re.search(r"<text>([^<]*)|\"(?:reason|msg|detail)\"\s*:\s*\"([^\"]*)", text)
    reason = "".join(filter(str.isprintable, (found[1] or found[2] or "") if found else ""))[:300]
    return ServiceError(
        f"{service} refused the request with HTTP {status}{f' ({reason})' if reason else ''}; "
        "check the zone, the place and the year"
    )


def _no_data_error(service: str, what: str, start_s: int, end_s: int) -> NoDataError:
    return NoDataError(
        f"{service} has no {what} from {utc_text(start_s)} to {utc_text(end_s)}; check the zone "
        "and the year (before October 2018, Germany is DE-AT-LU), or try another --source"
    )


def _clip(
    series: Series, service: str, what: str, start_s: int, end_s: int, notices: list[str]
) -> Series:
    if not len((part := series.between(start_s, end_s)).values):
        raise _no_data_error(service, what, start_s, end_s)
    if part.start_s > start_s or part.end_s < end_s:
        notices.append(
            f"{service} has {what} only from {utc_text(part.start_s)} to {utc_text(part.end_s)}."
        )
    return part
