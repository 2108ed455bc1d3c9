"""The editor's side of the Language Server Protocol, as far as timing and testing need it."""

import json
import queue
import subprocess
import sys
import threading
from collections.abc import Callable
from typing import Any

_PATIENCE_SECONDS = 60


class Client:
    def __init__(self, capabilities: dict[str, Any] | None = None) -> None:
        command = [sys.executable, "-m", "almdsl", "lsp"]
        self.process = subprocess.Popen(command, stdin=subprocess.PIPE, stdout=subprocess.PIPE)
        self._inbox: queue.Queue[Any] = queue.Queue()
        self._requests = self.version = 0
        threading.Thread(target=self._listen, daemon=True).start()
        greeting = {"processId": None, "rootUri": None, "capabilities": capabilities or {}}
        self.capabilities = self.request("initialize", greeting)["capabilities"]
        self._send(method="initialized", params={})

    def _listen(self) -> None:
        output, length = self.process.stdout, 0
        for line in output:
            if line.lower().startswith(b"content-length:"):
                length = int(line.split(b":")[1])
            elif not line.strip():
                self._inbox.put(json.loads(output.read(length)))

    def _send(self, **message: Any) -> None:
        body = json.dumps({"jsonrpc": "2.0", **message}).encode()
        self.process.stdin.write(b"Content-Length: %d\r\n\r\n%s" % (len(body), body))
        self.process.stdin.flush()

    def _next(self, is_wanted: Callable[[Any], bool]) -> Any:
        while not is_wanted(message := self._inbox.get(timeout=_PATIENCE_SECONDS)):
            if message.get("method") == "window/showMessage":
                raise RuntimeError(message["params"]["message"])
        return message

    def request(self, method: str, params: Any) -> Any:
        self._requests += 1
        self._send(id=self._requests, method=method, params=params)
        answer = self._next(lambda message: message.get("id") == self._requests)
        if "error" in answer:
            raise RuntimeError(answer["error"])
        return answer.get("result")

    def ask(self, feature: str, uri: str, line: int, character: int) -> Any:
        place = {"textDocument": {"uri": uri}, "position": {"line": line, "character": character}}
        return self.request(f"textDocument/{feature}", place)

    def diagnostics(self, uri: str, version: int | None = None) -> list[Any]:
        """The next that are published for this document."""

        def is_wanted(message: Any) -> bool:
            params = message.get("params", {})
            return params.get("uri") == uri and version in (None, params.get("version"))

        return self._next(is_wanted)["params"]["diagnostics"]

    def open(self, uri: str, text: str) -> list[Any]:
        self.version += 1
        document = {"uri": uri, "languageId": "alm", "version": self.version, "text": text}
        self._send(method="textDocument/didOpen", params={"textDocument": document})
        return self.diagnostics(uri, self.version)

    def edit(self, uri: str, text: str, *ends: tuple[int, int]) -> list[Any]:
        """Replace what is between two places, each a line and a character, or else all."""
        self.version += 1
        places = [{"line": line, "character": character} for line, character in ends]
        change = {"text": text} | ({"range": dict(zip(("start", "end"), places))} if ends else {})
        params = {"textDocument": {"uri": uri, "version": self.version}, "contentChanges": [change]}
        self._send(method="textDocument/didChange", params=params)
        return self.diagnostics(uri, self.version)

    def close(self, uri: str) -> None:
        self._send(method="textDocument/didClose", params={"textDocument": {"uri": uri}})

    def exit(self) -> int:
        self.request("shutdown", None)
        self._send(method="exit")
        self.process.stdin.close()
        return self.process.wait(_PATIENCE_SECONDS)
