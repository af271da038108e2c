"""A stand-in for Google Cloud Storage on loopback: what Hadoop's connector uses of its JSON API."""

import base64
import gzip
import json
import re
import threading
import time
from contextlib import contextmanager
from http.server import BaseHTTPRequestHandler, ThreadingHTTPServer
from urllib.parse import parse_qsl, quote, unquote, urlsplit

TIMES = dict.fromkeys(("timeCreated", "updated"), "2026-01-01T00:00:00.000Z")


def crc32c(content):
    rest = 0xFFFFFFFF
    for byte in content:
        rest ^= byte
        for _ in range(8):
            rest = rest >> 1 ^ 0x82F63B78 * (rest & 1)
    return base64.b64encode((rest ^ 0xFFFFFFFF).to_bytes(4, "big")).decode()


class Handler(BaseHTTPRequestHandler):
    protocol_version = "HTTP/1.1"

    def respond(self):
        url, body = urlsplit(self.path), self.read_body()
        query, objects = dict(parse_qsl(url.query)), self.server.objects
        path = url.path.partition("/b/bucket")[2]
        name = unquote(path.removeprefix("/o/").partition("/")[0])
        if url.netloc or "/b/bucket" not in url.path:
            self.server.unexpected.append(self.path)
            self.answer(404)
        elif path in ("", "/storageLayout"):
            self.answer(200, {"name": "bucket", **TIMES})
        elif self.command == "PUT":
            self.answer(200, self.store(query["name"], body))
        elif path == "/o" and query.get("uploadType") == "resumable":
            self.answer(200, Location=f"{self.server.url}{self.path}&name={self.named(body)}")
        elif path == "/o" and self.command == "POST":
            boundary = re.search("boundary=(.*)", self.headers["Content-Type"])[1].encode()
            parts = [part.partition(b"\r\n\r\n")[2][:-2] for part in body.split(b"--" + boundary)]
            self.answer(200, self.store(json.loads(parts[1])["name"], parts[2]))
        elif path == "/o":
            self.answer(200, self.listing(query))
        elif name not in objects:
            self.answer(404, {"error": {"code": 404, "errors": [{"reason": "notFound"}]}})
        elif self.command == "DELETE":
            del objects[name]
            self.answer(200)
        elif self.command == "POST":  # a copy or a move
            content = objects.pop(name) if "/moveTo/" in path else objects[name]
            made = self.store(unquote(path.rpartition("/")[2]), content)
            self.answer(200, {"done": True, "resource": made} if "/rewriteTo/" in path else made)
        elif query.get("alt") == "media":
            first, last = re.findall(r"(\d+)-(\d*)", self.headers.get("Range", "0-"))[0]
            content = objects[name][int(first) : int(last) + 1 if last else None]
            span = f"bytes {first}-{int(first) + len(content) - 1}/{len(objects[name])}"
            self.answer(206, content, **{"Content-Range": span})
        else:
            self.answer(200, self.describe(name))

    do_GET = do_POST = do_PUT = do_DELETE = do_CONNECT = respond

    def read_body(self):
        body = self.rfile.read(int(self.headers.get("Content-Length", 0)))
        while self.headers["Transfer-Encoding"] == "chunked":
            size = int(self.rfile.readline(), 16)
            body += self.rfile.read(size + 2)[:size]
            if not size:
                break
        return gzip.decompress(body) if body and self.headers["Content-Encoding"] else body

    def named(self, body):
        return quote(json.loads(body)["name"], safe="")

    def store(self, name, content):
        self.server.objects[name], self.server.generations[name] = content, time.time_ns()
        return self.describe(name)

    def describe(self, name):
        size, generation = len(self.server.objects[name]), self.server.generations.get(name, 1)
        numbers = {"size": str(size), "generation": str(generation), "metageneration": "1"}
        checksum = crc32c(self.server.objects[name])
        return {"bucket": "bucket", "name": name, "crc32c": checksum, **numbers, **TIMES}

    def listing(self, query):
        prefix, items, folders = query.get("prefix", ""), [], set()
        for name in sorted(name for name in self.server.objects if name.startswith(prefix)):
            first, slash, rest = name.removeprefix(prefix).partition("/")
            if slash and "delimiter" in query:
                folders.add(prefix + first + slash)
                if rest or query.get("includeTrailingDelimiter") != "true":
                    continue
            items.append(self.describe(name))
        return {"items": items, "prefixes": sorted(folders)}

    def answer(self, status, body=b"", **headers):
        content = body if isinstance(body, bytes) else json.dumps(body).encode()
        self.send_response(status)
        headers |= {"Content-Type": "application/json", "Content-Length": len(content)}
        for name, value in headers.items():
            self.send_header(name, value)
        self.end_headers()
        self.wfile.write(content)

    def log_message(self, *_):
        pass


@contextmanager
def storage_with(objects):
    """Yields the server. Its one bucket is named `bucket`."""
    server = ThreadingHTTPServer(("127.0.0.1", 0), Handler)
    server.objects, server.generations, server.unexpected = objects, {}, []
    server.url = f"http://127.0.0.1:{server.server_port}"
    threading.Thread(target=server.serve_forever, daemon=True).start()
    try:
        yield server
    finally:
        server.shutdown()
