"""A subscriber's listener, on loopback."""

import json
import threading
from http.server import BaseHTTPRequestHandler, ThreadingHTTPServer
from typing import NamedTuple

from tests.support.api import serials
from tests.support.waiting import eventually


class Delivery(NamedTuple):
    headers: dict
    body: bytes
    status: int

    @property
    def events(self):
        return json.loads(self.body)["epcisBody"]["queryResults"]["resultsBody"]["eventList"]

    @property
    def serials(self):
        return serials(self.events)


class Receiver:
    """`answer` is given each body, and returns the status."""

    def __init__(self, answer=lambda body: 204, content_type="text/html"):
        self.answer = answer
        self.deliveries = []
        receiver = self

        class Handler(BaseHTTPRequestHandler):
            def do_POST(self):
                body = self.rfile.read(int(self.headers["Content-Length"] or 0))
                status = receiver.answer(body)
                receiver.deliveries.append(Delivery(dict(self.headers), body, status))
                self.send_response(status)
                self.send_header("Location", "/elsewhere")
                self.send_header("Content-Type", content_type)
                self.send_header("Content-Length", "0")
                self.end_headers()

            do_GET = do_POST

            def log_message(self, *_):
                pass

        self._server = ThreadingHTTPServer(("127.0.0.1", 0), Handler)
        self.url = f"http://127.0.0.1:{self._server.server_port}/hook"

    def first(self):
        return eventually(lambda: self.deliveries)[0]

    @property
    def serials(self):
        """Those that it accepted."""
        return [serial for each in self.deliveries if each.status < 300 for serial in each.serials]

    def until(self, count):
        eventually(lambda: len(set(self.serials)) >= count)
        return self.serials

    def __enter__(self):
        threading.Thread(target=self._server.serve_forever, args=[0.02], daemon=True).start()
        return self

    def __exit__(self, *_):
        self._server.shutdown()
        self._server.server_close()
