"""A second client cannot use the embedded engine. Each case starts one, in a process of its own."""

import subprocess
import sys

import pytest

from tests.processes import environment
from tests.support import ON_EMBEDDED

pytestmark = ON_EMBEDDED

ON_LINUX = pytest.mark.skipif(sys.platform != "linux", reason="only Linux has socket filters")

PRELUDE = '''
import socket, uuid, grpc, netexp_spark as ne
from pyspark.sql.connect import proto
from netexp_spark.engine.embedded import access, server

channels = []

def query(port):
    """What comes of a second client's query. It stays connected."""
    options = [("grpc.enable_http_proxy", 0), ("grpc.use_local_subchannel_pool", 1)]
    channels.append(grpc.insecure_channel(f"127.0.0.1:{port}", options))
    request = proto.ExecutePlanRequest(session_id=str(uuid.uuid4()))
    request.plan.root.sql.query = "select 1"
    try:
        with server._pose_as_known_pyspark():  # so that Sail has no other reason to refuse
            list(proto.SparkConnectServiceStub(channels[-1]).ExecutePlan(request, timeout=20))
    except grpc.RpcError as error:
        return "refused" if error.code() == grpc.StatusCode.INTERNAL else error.code()
    return "ran"

def start():
    try:
        return ne.spark_session(engine="embedded")
    except ne.SetupError as error:
        print(error)

def port_of(spark):
    return int(spark.client._builder.endpoint.rpartition(":")[2])
'''


@pytest.fixture
def printed_by(tmp_path):
    def run(code):
        (scratch := tmp_path / 'å "quoted"').mkdir()
        done = subprocess.run(
            [sys.executable, "-c", PRELUDE + code],
            env=environment(TMPDIR=str(scratch)),
            capture_output=True,
            text=True,
            timeout=400,
        )
        assert done.returncode == 0, done.stderr
        assert not list(scratch.iterdir())
        return done.stdout.splitlines()

    return run


@ON_LINUX
def test_the_port_takes_no_second_connection(printed_by):
    code = """
spark = start()
try:
    socket.create_connection(("127.0.0.1", port_of(spark)), timeout=0.5)
except TimeoutError:
    print("no answer", spark.range(3).count())
"""
    assert printed_by(code) == ["no answer 3"]


def test_without_a_filter_a_second_client_gets_no_session_and_cannot_delay_the_end(printed_by):
    code = """
access._HAS_SOCKET_FILTERS = False
spark = start()
silent = socket.create_connection(("127.0.0.1", port_of(spark)))
print(query(port_of(spark)), spark.range(3).count())
spark.stop()
"""
    assert printed_by(code) == ["refused 3"]


def test_a_client_that_comes_before_the_seal_runs_nothing_and_stops_the_start(printed_by):
    code = """
def seal_late(address):
    print(query(address[1]))
    access.seal_port(address)

server.seal_port = seal_late
start()
server.seal_port = access.seal_port
print(start().range(3).count())
"""
    outcome, message, count = printed_by(code)
    assert (outcome, count) == ("refused", "3")
    assert message.startswith("Another program connected to the embedded engine's port")


def test_without_a_filter_a_client_that_passes_the_gate_with_ours_is_reported(printed_by):
    code = """
from contextlib import contextmanager

ports, admit_one = [], access.Gate.admit_one

@contextmanager
def admit_two(gate):
    with admit_one(gate):
        print(query(ports[0]))
        yield

server.seal_port, access.Gate.admit_one = lambda address: ports.append(address[1]), admit_two
start()
"""
    outcome, message = printed_by(code)
    assert outcome == "ran" and "may have run code as you" in message


def test_the_only_connection_is_never_given_up(spark):
    """Waiting out gRPC's half an hour would take too long. INT_MAX turns each timer off."""
    builder = spark.client._builder
    options = dict(builder._channel_options)
    assert options["grpc.client_idle_timeout_ms"] == options["grpc.keepalive_time_ms"] == 2**31 - 1
