"""A webhook's receiver on loopback. It reads what it gets with the two standards' own libraries."""

import ssl
import threading
from contextlib import contextmanager, suppress
from http.server import BaseHTTPRequestHandler, ThreadingHTTPServer
from typing import NamedTuple

from cloudevents.core.bindings.http import HTTPMessage, from_http_event
from google.protobuf.json_format import ParseDict
from standardwebhooks import Webhook

from pathmarket import v1

LOOPBACK = {"webhook_networks": "127.0.0.1", "webhook_allow_http": True}


class Post(NamedTuple):
    headers: dict
    body: bytes

    @property
    def id(self):
        return self.headers["webhook-id"]

    @property
    def cloud_event(self):
        return from_http_event(HTTPMessage(self.headers, self.body))

    @property
    def type(self):
        return self.cloud_event.get_type()

    @property
    def data(self):
        is_notice = self.type.startswith("pathmarket.webhook.")
        return ParseDict(self.cloud_event.get_data(), v1.WebhookNotice() if is_notice else v1.Event())

    def verify(self, secret):
        Webhook(secret).verify(self.body, self.headers)


class _Handler(BaseHTTPRequestHandler):
    def do_POST(self):
        server, headers = self.server, {name.lower(): value for name, value in self.headers.items()}
        post, status = Post(headers, self.rfile.read(int(headers["content-length"]))), server.status
        (server.taken if status < 300 else server.refused).append(post)
        server.may_answer.wait()
        with suppress(OSError):
            self.send_response(status)
            for name, value in ({"content-length": "0"} | server.answer_headers).items():
                self.send_header(name, value)
            self.end_headers()
            while server.is_endless:
                self.wfile.write(b"x" * 2**16)

    def log_message(self, *_):
        pass


class Receiver(ThreadingHTTPServer):
    """It has its port from the start, and refuses connections until `start`."""

    def __init__(self, tls):
        super().__init__(("127.0.0.1", 0), _Handler, bind_and_activate=False)
        self.server_bind()
        if tls:
            context = ssl.SSLContext(ssl.PROTOCOL_TLS_SERVER)
            context.load_cert_chain(tls["tls_cert_file"], tls["tls_key_file"])
            self.socket = context.wrap_socket(self.socket, server_side=True)
        self.url = f"{'https' if tls else 'http'}://127.0.0.1:{self.server_port}/hooks"
        self.status, self.answer_headers, self.is_endless, self.is_up = 200, {}, False, False
        self.taken, self.refused, self.connections = [], [], 0
        self.may_answer = threading.Event()
        self.may_answer.set()

    def verify_request(self, *_):
        self.connections += 1
        return True

    def start(self):
        self.server_activate()
        threading.Thread(target=self.serve_forever, args=(0.01,), daemon=True).start()
        self.is_up = True

    @property
    def revisions(self):
        """Of the events that it took, in order and without repeats."""
        events = (post.data for post in list(self.taken))
        return list(dict.fromkeys(one.revision for one in events if isinstance(one, v1.Event)))


@contextmanager
def receiving(tls=None, up=True):
    with Receiver(tls) as server:
        if up:
            server.start()
        try:
            yield server
        finally:
            server.may_answer.set()
            if server.is_up:
                server.shutdown()
