"""A file server on the loopback interface, which a test can give the habits of real ones."""

import hashlib
import re
import threading
from contextlib import contextmanager
from http.server import BaseHTTPRequestHandler, ThreadingHTTPServer
from urllib.parse import unquote


class Handler(BaseHTTPRequestHandler):
    def do_GET(self):
        self.name = unquote(self.path.partition("?")[0].lstrip("/"))
        self.server.asked.append(self)
        status, headers, body = self.server.habit(self, *self.plain_answer())
        self.send_response(status)
        for name, value in headers.items():
            self.send_header(name, str(value))
        self.end_headers()
        if self.command == "GET":
            self.server.sent += len(body)
            self.wfile.write(body)

    do_HEAD = do_GET

    def plain_answer(self):
        if not (path := self.server.folder / self.name).is_file():
            return 404, {"Content-Length": 0}, b""
        whole = path.read_bytes()
        headers = {"ETag": f'"{hashlib.sha256(whole).hexdigest()}"'}
        span = re.fullmatch(r"bytes=(\d+)-(\d*)", self.headers.get("Range", ""))
        if not (span and self.server.ranges):
            return 200, headers | {"Content-Length": len(whole)}, whole
        first = int(span[1])
        body = whole[first : int(span[2] or len(whole)) + 1]
        headers["Content-Range"] = f"bytes {first}-{first + len(body) - 1}/{len(whole)}"
        return 206 if body else 416, headers | {"Content-Length": len(body)}, body

    def log_message(self, *_):
        pass


@contextmanager
def serving(folder, monkeypatch):
    """`habit(request, status, headers, body)` may change each answer. It ignores If-Range."""
    for name in ("no_proxy", "NO_PROXY"):
        monkeypatch.setenv(name, "127.0.0.1")
    folder.mkdir(exist_ok=True)
    with ThreadingHTTPServer(("127.0.0.1", 0), Handler) as server:
        vars(server).update(folder=folder, ranges=True, asked=[], sent=0)
        server.habit = lambda _, *answer: answer
        server.handle_error = lambda *_: None
        server.root = f"http://127.0.0.1:{server.server_port}"
        threading.Thread(target=server.serve_forever, args=(0.01,), daemon=True).start()
        yield server
        server.shutdown()
