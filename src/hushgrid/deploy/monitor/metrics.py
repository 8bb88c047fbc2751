"""A snapshot in Prometheus's text format."""

from collections.abc import Iterator

from prometheus_client import generate_latest
from prometheus_client.core import CounterMetricFamily, GaugeMetricFamily, Metric
from prometheus_client.registry import Collector

from hushgrid.deploy.monitor.readings import Snapshot

CONTENT_TYPE = "text/plain; version=0.0.4; charset=utf-8"


class _Families(Collector):
    def __init__(self, snapshot: Snapshot) -> None:
        self._snapshot = snapshot

    def collect(self) -> Iterator[Metric]:
        for name, meaning, value in self._snapshot.readings:
            if value is not None:
                family = CounterMetricFamily if name.endswith("_total") else GaugeMetricFamily
                yield family(f"hushgrid_{name}", meaning, value=float(value))
        rejects = CounterMetricFamily("hushgrid_rejects", "Packets dropped", labels=["reason"])
        for reason, count in self._snapshot.rejects.items():
            rejects.add_metric([reason], count)
        yield rejects


def render_metrics(snapshot: Snapshot) -> bytes:
    return generate_latest(_Families(snapshot))
