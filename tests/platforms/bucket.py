"""An S3-compatible server on loopback. Every address and credential is fixed."""

from contextlib import contextmanager

import boto3
from moto.server import ThreadedMotoServer


@contextmanager
def bucket_with_edges(monkeypatch):
    """Yields a client. Arrow's own, in this process or a child, finds the same server."""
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
        client.put_object(Bucket="bucket", Key="edges.csv", Body=edges)
        yield client
    finally:
        server.stop()
