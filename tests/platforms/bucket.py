"""An S3-compatible server on loopback. Every address and credential is fixed."""

import posixpath
from contextlib import contextmanager
from urllib.parse import parse_qs

import boto3
from moto.server import ThreadedMotoServer


def limit_to(prefix, application):
    """Refuse every key and every listing outside `prefix/`, as a policy for it would."""

    def respond(request, start_response):
        key = request["PATH_INFO"].removeprefix("/bucket").removeprefix("/")
        listed = parse_qs(request["QUERY_STRING"]).get("prefix", [""])[0]
        is_bulk_deletion = request["REQUEST_METHOD"] == "POST" and not key
        if not (is_bulk_deletion or (key or listed).startswith(f"{prefix}/")):
            start_response("403 Forbidden", [])
            return [b"<Error><Code>AccessDenied</Code></Error>"]
        return application(request, start_response)

    return respond


@contextmanager
def bucket_with_edges(monkeypatch, prefix=None):
    """Yields a client. Arrow's own, in this process or a child, finds the same server.

    With a prefix, the edges are under it, and nothing outside it may be touched.
    """
    server = ThreadedMotoServer("127.0.0.1", 0, verbose=False)
    server.start()
    variables = {
        "AWS_ENDPOINT_URL": f"http://127.0.0.1:{server.get_host_and_port()[1]}",
        "AWS_EC2_METADATA_DISABLED": "true",
        "AWS_DEFAULT_REGION": "us-east-1",
        "AWS_ACCESS_KEY_ID": "dummy",
        "AWS_SECRET_ACCESS_KEY": "hush",
    }
    for name, value in variables.items():
        monkeypatch.setenv(name, value)
    try:
        client = boto3.client("s3", endpoint_url=variables["AWS_ENDPOINT_URL"])
        client.create_bucket(Bucket="bucket")
        edges = b"a,b\n1,2\n2,3\n1,3\n3,4\n4,5\n5,6\n4,6\n"
        client.put_object(
            Bucket="bucket", Key=posixpath.join(prefix or "", "edges.csv"), Body=edges
        )
        if prefix:
            server._server.app = limit_to(prefix, server._server.app)
        yield client
    finally:
        server.stop()
