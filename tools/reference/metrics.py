"""Describe every Prometheus metric, by scraping a worker's and a recorder's collectors."""

from collections.abc import Iterable

from prometheus_client import Metric

from consumers.monitoring.health import WorkerHealth
from consumers.monitoring.metrics import WorkerMetrics
from consumers.options import WorkerOptions
from consumers.record.metrics import RecorderHealth
from stream.meters.fleet import Fleet
from tools.reference.markdown import as_code, format_table, join_code

_BUCKET_LABEL = "le"  # Every histogram has it.


def build_sections() -> dict[str, str]:
    """Return the sections `worker` and `recorder`, each a table of metrics in order of name."""
    options = WorkerOptions()
    worker = WorkerMetrics(Fleet(), WorkerHealth(options.stall_seconds), options.silent_hours)
    return {
        "worker": _format_metrics(worker.collect()),
        "recorder": _format_metrics(RecorderHealth(rejected_count=0).collect()),
    }


def _format_metrics(families: Iterable[Metric]) -> str:
    """Return a table with each metric's name as it is scraped, its type, labels and help text."""
    rows = (
        (
            as_code(f"{family.name}_total" if family.type == "counter" else family.name),
            family.type,
            join_code(_list_labels(family)),
            f"{family.documentation}.",
        )
        for family in families
    )
    return format_table(("Metric", "Type", "Labels", "Meaning"), sorted(rows))


def _list_labels(family: Metric) -> list[str]:
    """Return the names of a metric's labels."""
    if family.samples:
        return [label for label in family.samples[0].labels if label != _BUCKET_LABEL]
    # prometheus_client has no public way to ask a family that has no series yet.
    return list(vars(family)["_labelnames"])
