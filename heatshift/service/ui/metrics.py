"""The status in Prometheus's text format."""

from collections.abc import Iterator
from dataclasses import dataclass
from datetime import datetime

from prometheus_client.core import GaugeMetricFamily, Metric
from prometheus_client.process_collector import ProcessCollector
from prometheus_client.registry import Collector

from building.signals import SENSORS
from heatshift.service.accounting.costs import PERIODS
from heatshift.service.owner.overrides import DURATIONS_H
from heatshift.service.ui.status import MODES, Status

_PROCESS = ProcessCollector(registry=None)


@dataclass
class Gauges(Collector):
    """The gauges of one status, and those of the process."""

    status: Status
    is_healthy: bool

    def collect(self) -> Iterator[Metric]:
        """Yield them."""
        status, readings = self.status, self.status["measurement"] or {}
        read_s = datetime.fromisoformat(readings["time"]).timestamp() if readings else None
        single = {
            "healthy": ("1 if the health check passes.", self.is_healthy),
            "alarms": ("How many alarms are raised.", len(status["alarms"])),
            "reading_timestamp_seconds": ("When the plant was last read.", read_s),
            "price_per_kwh": ("The all-in price now.", status["price_per_kwh"]),
            "planned_heat_kw": ("The heat that is planned now.", status["planned_heat_kw"]),
            **{name: ("As the plant reads it.", readings.get(name)) for name in SENSORS},
        }
        for name, (meaning, value) in single.items():
            if value is not None:
                yield GaugeMetricFamily(f"heatshift_{name}", meaning, float(value))
        totals = {period: status["costs"][period] for period in PERIODS} if status["costs"] else {}
        setpoint = {n: v for n, v in (status["setpoint"] or {}).items() if n != "sg_ready"}
        overrides = {kind: kind in status["overrides"] for kind in DURATIONS_H}
        labelled = [
            ("mode", "1 for the present mode.", "mode", {m: m == status["mode"] for m in MODES}),
            ("alarm", "1 while it is raised.", "name", {a["name"]: 1 for a in status["alarms"]}),
            ("override", "1 while it is set.", "kind", overrides),
            ("setpoint", "What the plant was sent.", "field", setpoint),
            ("cost", "The heating's cost.", "period", {p: s["cost"] for p, s in totals.items()}),
        ]
        for name, meaning, label, values in labelled:
            family = GaugeMetricFamily(f"heatshift_{name}", meaning, labels=[label])
            for key, value in values.items():
                family.add_metric([key], float(value))
            yield family
        yield from _PROCESS.collect()
