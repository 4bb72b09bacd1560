"""Every Prometheus metric. A process serves those that it has touched."""

from prometheus_client import Counter, Gauge, Histogram, disable_created_metrics

disable_created_metrics()  # type: ignore[no-untyped-call]

_LATENCY_S = tuple(
    ms / 1000 for ms in (1, 2, 3, 5, 7.5, 10, 15, 20, 30, 40, 60, 100, 150, 250, 500, 1000, 5000)
)
_COMPUTE_S = (0.00005, 0.0001, 0.00025, 0.0005, *_LATENCY_S)

DECISION_LATENCY = Histogram(
    "rolandic_decision_latency_seconds",
    "From the LSL time of a decision's newest sample to the decision's arrival at the edge.",
    ["site"],
    buckets=_LATENCY_S,
)
LATE_DECISIONS = Counter(
    "rolandic_late_decisions_total", "Decisions that came too late to be shown.", ["site"]
)
SAMPLES = Counter("rolandic_samples_total", "Samples that the edge has taken in.", ["site"])
GAPS = Counter("rolandic_gaps_total", "Times that the signal was lost or restarted.", ["site"])

STAGE_LATENCY = Histogram(
    "rolandic_stage_latency_seconds",
    "The time that a stage takes to answer one message.",
    ["stage"],
    buckets=_COMPUTE_S,
)
DROPPED_MESSAGES = Counter(
    "rolandic_dropped_messages_total",
    "Messages that a stage did not answer, as out of sequence or as malformed.",
    ["stage", "reason"],
)
CONSUMER_LAG = Gauge(
    "rolandic_consumer_lag_messages", "Messages that wait for a service to read them.", ["service"]
)
SNAPSHOT_SIZE = Gauge(
    "rolandic_snapshot_size_bytes", "The size of a stage's latest snapshot.", ["stage"]
)

BROKER_LATENCY = Histogram(
    "rolandic_broker_latency_seconds",
    "The time that the broker takes to acknowledge a probe message.",
    ["broker"],
    buckets=_LATENCY_S,
)
RESTARTS = Counter(
    "rolandic_process_restarts_total", "Times that the hub restarted a process.", ["process"]
)

RECORDER_LATENCY = Histogram(
    "rolandic_recorder_latency_seconds",
    "The time that the recorder takes to put a batch of messages safely on disk.",
    ["service"],
    buckets=_LATENCY_S,
)
JOB_LATENCY = Histogram(
    "rolandic_job_latency_seconds",
    "From a job's arrival at a trainer to its result.",
    ["lane"],
    buckets=(1, 2, 5, 10, 20, 30, 60, 120, 300, 900),
)
API_LATENCY = Histogram(
    "rolandic_api_latency_seconds",
    "The time that the coordinator takes to begin its answer to a request.",
    ["method"],
    buckets=_LATENCY_S,
)
