"""An authorization service and a trace collector on grpcio. Each call is printed as a line of JSON."""
import json
import sys
from concurrent.futures import ThreadPoolExecutor

import grpc
from envoy.service.auth.v3.external_auth_pb2 import CheckRequest, CheckResponse
from google.protobuf.json_format import MessageToDict, ParseDict
from opentelemetry.proto.trace.v1.trace_pb2 import ResourceSpans


def header(key, value):
    return {"header": {"key": key, "value": value}}


VERDICTS = {
    "ada": {
        "status": {"code": 0},
        "ok_response": {
            "headers": [header("x-user", "Ada L\u00f6")],
            "headers_to_remove": ["authorization"],
            "response_headers_to_add": [header("x-checked", "yes")],
            "query_parameters_to_set": [{"key": "tenant", "value": "7"}],
        },
        "dynamic_metadata": {"plan": {"seats": 3}},
    },
    "eve": {
        "status": {"code": 16},
        "denied_response": {
            "status": {"code": "Unauthorized"},
            "headers": [header("www-authenticate", "Bearer")],
            "body": "who?",
        },
    },
}


def note(kind, message):
    sys.stdout.write(json.dumps({kind: MessageToDict(message)}) + "\n")
    sys.stdout.flush()


def check(data, context):
    request = CheckRequest.FromString(data)
    note("check", request)
    verdict = VERDICTS.get(request.attributes.request.http.headers["authorization"])
    if not verdict:
        context.abort(grpc.StatusCode.INTERNAL, "no verdict")
    return ParseDict(verdict, CheckResponse()).SerializeToString()


def export(data, _context):
    # The request is one field, a ResourceSpans, after its tag and the varint of its length.
    start = next(i for i in range(1, len(data)) if data[i] < 128) + 1
    note("spans", ResourceSpans.FromString(data[start:]))
    return b""


server = grpc.server(ThreadPoolExecutor(2))
for service, method, handler in [
    ("envoy.service.auth.v3.Authorization", "Check", check),
    ("opentelemetry.proto.collector.trace.v1.TraceService", "Export", export),
]:
    methods = {method: grpc.unary_unary_rpc_method_handler(handler)}
    server.add_generic_rpc_handlers([grpc.method_handlers_generic_handler(service, methods)])
server.add_insecure_port(f"127.0.0.1:{sys.argv[1]}")
server.start()
server.wait_for_termination()
