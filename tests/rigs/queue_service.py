"""An HTTP server with one worker, which slows with age. Run as a script.

GET /work sends its head when it is admitted and its body when it is done, so a client can tell
a request that was dropped from one that was turned away. After POST /drain, all are turned away.
"""

import os
import sys
import threading
import time
from http.server import BaseHTTPRequestHandler, ThreadingHTTPServer
from pathlib import Path

_, _, pidfile, port, slows_in = sys.argv
born, worker, lock = time.monotonic(), threading.Lock(), threading.Lock()
state = {"requests": 0, "in_flight": 0, "latency": 0.04, "drained": False}


class Handler(BaseHTTPRequestHandler):
    def do_GET(self):
        if self.path == "/work":
            self.work()
        else:
            self.head(200)
            self.wfile.write("".join(f"{key} {value:g}\n" for key, value in state.items()).encode())

    def do_POST(self):
        self.rfile.read(int(self.headers["Content-Length"]))
        with lock:
            state["drained"] = self.path == "/drain"
        self.head(200)

    def work(self):
        with lock:
            admitted = not state["drained"]
            state["in_flight"] += admitted
        self.head(200 if admitted else 503)
        if admitted:
            begun = time.monotonic()
            with worker:
                time.sleep(0.04 / max(1 - (time.monotonic() - born) / float(slows_in), 0.1))
            self.wfile.write(b"done")
            with lock:
                state["latency"] += (time.monotonic() - begun - state["latency"]) / 3
                state["requests"] += 1
                state["in_flight"] -= 1

    def head(self, status):
        self.send_response(status)
        self.end_headers()

    def log_message(self, *_):
        pass


ThreadingHTTPServer.request_queue_size = 128
server = ThreadingHTTPServer(("127.0.0.1", int(port)), Handler)
Path(f"{pidfile}.new").write_text(str(os.getpid()))
Path(f"{pidfile}.new").rename(pidfile)
server.serve_forever()
