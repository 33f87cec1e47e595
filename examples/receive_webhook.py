"""Receives a subscription's deliveries, checks their signatures, and prints each event as a line of JSON.

SIGNATURE_TOKEN=secret python receive_webhook.py 9000
"""

import base64
import hmac
import json
import os
import sys
from http.server import BaseHTTPRequestHandler, HTTPServer

TOKEN = os.environ["SIGNATURE_TOKEN"].encode()


class Receiver(BaseHTTPRequestHandler):
    """Until it answers with a 2xx status, the repository sends the same events again."""

    def do_POST(self) -> None:
        body = self.rfile.read(int(self.headers.get("Content-Length", 0)))
        expected = base64.b64encode(hmac.digest(TOKEN, body, "sha256"))
        is_signed = hmac.compare_digest(expected, self.headers.get("GS1-Signature", "").encode())
        if is_signed:
            for event in json.loads(body)["epcisBody"]["queryResults"]["resultsBody"]["eventList"]:
                print(json.dumps(event), flush=True)
        self.send_response(204 if is_signed else 401)
        self.end_headers()


if __name__ == "__main__":
    HTTPServer(("127.0.0.1", int(sys.argv[1])), Receiver).serve_forever()
