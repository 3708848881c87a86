"""A loopback TCP relay whose connections a test can cut or send elsewhere."""

import socket
import socketserver
import threading
from contextlib import contextmanager, suppress


class _Pipe(socketserver.BaseRequestHandler):
    def handle(self):
        host, _, port = self.server.target.rpartition(":")
        with socket.create_connection((host, int(port))) as upstream:
            self.server.sockets += [self.request, upstream]
            back = threading.Thread(target=_copy, args=(upstream, self.request), daemon=True)
            back.start()
            _copy(self.request, upstream)
            back.join()


def _copy(source, destination):
    with suppress(OSError):
        while data := source.recv(65_536):
            destination.sendall(data)
    with suppress(OSError):
        destination.shutdown(socket.SHUT_RDWR)


class _Relay(socketserver.ThreadingTCPServer):
    daemon_threads = True

    def __init__(self, target):
        super().__init__(("127.0.0.1", 0), _Pipe)
        self.address = f"127.0.0.1:{self.server_address[1]}"
        self.target = target
        self.sockets = []

    def cut(self):
        while self.sockets:
            with suppress(OSError):
                self.sockets.pop().shutdown(socket.SHUT_RDWR)


@contextmanager
def tcp_relay(target):
    """Gives `address`, `cut()` and `target`, which applies to the connections that come after."""
    with _Relay(target) as relay:
        threading.Thread(target=relay.serve_forever, args=(0.02,), daemon=True).start()
        try:
            yield relay
        finally:
            relay.shutdown()
            relay.cut()
