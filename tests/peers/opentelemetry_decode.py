"""Prints the OTLP request in a file as JSON. Arguments: `metrics` or `traces`, and the file."""

import sys
from pathlib import Path

from google.protobuf.json_format import MessageToJson
from opentelemetry.proto.collector.metrics.v1 import metrics_service_pb2
from opentelemetry.proto.collector.trace.v1 import trace_service_pb2

REQUESTS = {
    "metrics": metrics_service_pb2.ExportMetricsServiceRequest,
    "traces": trace_service_pb2.ExportTraceServiceRequest,
}

print(MessageToJson(REQUESTS[sys.argv[1]].FromString(Path(sys.argv[2]).read_bytes())))
