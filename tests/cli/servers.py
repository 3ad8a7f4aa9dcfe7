"""Servers on loopback for the tests. Each prints its port, and then serves until it is killed.

`files` serves the working folder by HTTP, and logs each request to `requests`.
`tls ADDRESS CERTIFICATE...` passes TLS connections on to ADDRESS, each with the next certificate or else the last.
"""

import contextlib
import hashlib
import itertools
import re
import socket
import ssl
import sys
import threading
from http.server import BaseHTTPRequestHandler, ThreadingHTTPServer
from pathlib import Path


def md5(*parts):
    return hashlib.md5(":".join(parts).encode()).hexdigest()


class Files(BaseHTTPRequestHandler):
    """The folder in a path says how to serve the file. `NAME.to` redirects, and `NAME.cut` breaks off."""

    protocol_version = "HTTP/1.1"

    def answer(self, status, headers=(), body=b"", length=None):
        self.send_response(status)
        for name, value in [*headers, ("Content-Length", length or len(body))]:
            self.send_header(name, value)
        self.end_headers()
        self.wfile.write(body)

    def has_digest(self):
        given = dict(re.findall(r'(\w+)="([^"]*)"', self.headers.get("Authorization", "")))
        return given.get("response") == md5(md5("admin", "camera", "p@ss word"), "once", md5("GET", self.path))

    def do_GET(self):
        with open("requests", "a") as log:
            print(self.path, self.headers.get("Range"), self.headers.get("Authorization"), file=log)
        path = Path(self.path.partition("?")[0])
        manner, file = path.parent.name, Path(path.name)
        if Path(f"{file}.to").exists():
            return self.answer(
                302, [("Location", Path(f"{file}.to").read_text().strip()), ("Set-Cookie", "a=b; Path=/")]
            )
        if manner == "digest" and not self.has_digest():
            return self.answer(401, [("WWW-Authenticate", 'Digest realm="camera", nonce="once"')])
        if manner == "cookie" and self.headers.get("Cookie") != "a=b":
            return self.answer(403)
        if not file.exists():
            return self.answer(404)
        body = file.read_bytes()
        if Path(f"{file}.cut").exists():
            self.close_connection = True
            return self.answer(200, body=body[: len(body) // 2], length=len(body))
        if manner == "chunked":
            self.send_response(200)
            self.send_header("Transfer-Encoding", "chunked")
            self.end_headers()
            return self.wfile.write(b"%x\r\n%s\r\n0\r\n\r\n" % (len(body), body))
        if manner == "whole":
            return self.answer(200, body=body)
        first, last = re.search(r"(\d+)-(\d*)", self.headers.get("Range", "0-")).groups()
        part = body[int(first) : int(last or len(body)) + 1]
        return self.answer(206, [("Content-Range", f"bytes {first}-{int(first) + len(part) - 1}/{len(body)}")], part)


def copy(source, destination, log=None):
    with contextlib.suppress(OSError):
        while piece := source.recv(65536):
            if log:
                with open(log, "ab") as heard:
                    heard.write(piece)
            destination.sendall(piece)
    with contextlib.suppress(OSError):
        destination.shutdown(socket.SHUT_RDWR)


def pass_on(link, address, certificate):
    """What is sent under a certificate is logged to `CERTIFICATE.heard`."""
    context = ssl.SSLContext(ssl.PROTOCOL_TLS_SERVER)
    context.load_cert_chain(certificate, "key")
    with contextlib.suppress(OSError), context.wrap_socket(link, server_side=True) as secure:
        with socket.create_connection(address.split(":")) as plain:
            threading.Thread(target=copy, args=[secure, plain, f"{certificate}.heard"]).start()
            copy(plain, secure)


if sys.argv[1] == "files":
    server = ThreadingHTTPServer(("127.0.0.1", 0), Files)
    print(server.server_port, flush=True)
    server.serve_forever()
else:
    listener = socket.create_server(("127.0.0.1", 0))
    print(listener.getsockname()[1], flush=True)
    for certificate in itertools.chain(sys.argv[3:], itertools.repeat(sys.argv[-1])):
        threading.Thread(target=pass_on, args=[listener.accept()[0], sys.argv[2], certificate]).start()
