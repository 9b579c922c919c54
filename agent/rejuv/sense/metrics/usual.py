"""The names under which the common client libraries export each signal, the best first."""

from rejuv.config.series import Selector, parse_selector
from rejuv.sense.metrics.page import Page
from rejuv.sense.runtimes.generations import Generations

_LATENCY = (
    "http_server_requests_seconds",  # Micrometer
    "http_server_request_duration_seconds",  # OpenTelemetry
    "http_request_duration_seconds",  # by convention with prom-client, Go and Python
    "http_request_duration_ms",
    "http_server_duration_milliseconds",
    "flask_http_request_duration_seconds",
    "django_http_requests_latency_seconds_by_view_method",
    "starlette_request_duration_seconds",
    "grpc_server_handling_seconds",
    "request_latency_seconds",
    "request_processing_seconds",
)
#: Use, the limit, and the label that names the pool: Micrometer, and client_java 1 and 0.
_JVM_POOLS = (
    ("jvm_memory_used_bytes", "jvm_memory_max_bytes", "id"),
    ("jvm_memory_pool_used_bytes", "jvm_memory_pool_max_bytes", "pool"),
    ("jvm_memory_pool_bytes_used", "jvm_memory_pool_bytes_max", "pool"),
)
_OLD = ".*Old Gen.*|Tenured Gen|ZHeap|Shenandoah|tenured.*"
_EDEN = "(PS |Par )?Eden Space"
_FULL_COLLECTIONS = (
    'jvm_gc_pause_seconds_count{action="end of major GC"}',
    'jvm_gc_collection_seconds_count{gc=~".*MarkSweep.*"}',
)

#: For each signal, its metrics. One that has a limit is followed by the limit's, after " of ".
NAMES: dict[str, tuple[str, ...]] = {
    "heap": (
        "nodejs_heap_size_used_bytes",
        "go_memstats_heap_alloc_bytes",
        "dotnet_total_memory_bytes",
    ),
    "metaspace": tuple(
        f'{used}{{{label}="Metaspace"}} of {most}{{{label}="Metaspace"}}'
        for used, most, label in _JVM_POOLS
    ),
    "memory": ("process_resident_memory_bytes",),
    "fds": (
        "process_open_fds of process_max_fds",
        "process_files_open_files of process_files_max_files",
    ),
    "threads": ("jvm_threads_live_threads", "jvm_threads_current", "go_threads"),
    "goroutines": ("go_goroutines",),
    "latency": _LATENCY,
    "requests": (*_LATENCY, "http_requests_total"),
    "in_flight": (
        "http_server_active_requests",
        "http_requests_in_flight",
        "http_requests_in_progress",
        "http_requests_inprogress",
    ),
}


def find(page: Page, signal: str) -> tuple[Selector, Selector | None] | None:
    """The signal's metric on this page, and that of its limit."""
    for names in NAMES[signal]:
        metric, *limit = map(parse_selector, names.split(" of "))
        if page.select(metric) or page.type_of(metric.name) in ("histogram", "summary"):
            return metric, limit[0] if limit else None
    return None


def jvm_generations(page: Page, labels: dict[str, str]) -> tuple[Generations, str] | None:
    """A JVM's heap, and the metric that gave its limit."""

    def total(text: str) -> float:
        return max(page.total(parse_selector(text).with_labels(labels)) or 0.0, 0.0)

    for used, most, label in _JVM_POOLS:
        old, eden = (f'{{{label}=~"{pools}"}}' for pools in (_OLD, _EDEN))
        if old_limit := total(most + old):
            generations = Generations(
                old=total(used + old),
                old_limit=old_limit,
                eden=total(used + eden),
                eden_limit=total(most + eden),
                full_collections=sum(map(total, _FULL_COLLECTIONS)),
            )
            return generations, most
    return None
