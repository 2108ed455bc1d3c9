"""Keep the process that evaluates models, and end it when a model takes too long."""

import asyncio
import json
import os
import sys
from subprocess import PIPE, Popen
from typing import Any

from almdsl import limits


class Worker:
    def __init__(self) -> None:
        self._process: Popen[bytes] | None = None
        self.turn = asyncio.Lock()

    async def evaluate(self, **request: Any) -> dict[str, Any] | None:
        """None if the process fails, or is ended. The caller holds the `turn`."""
        answer = None
        try:
            exchange = asyncio.to_thread(_exchange, self._started(), json.dumps(request))
            answer = await asyncio.wait_for(exchange, limits.EDITOR_SECONDS)
        except (OSError, ValueError):
            pass
        finally:
            if answer is None:
                self.end()
        return answer

    def _started(self) -> Popen[bytes]:
        if self._process is None:
            # -P keeps the folder of the user's models out of the places that Python imports from.
            command = [sys.executable, "-P", "-m", "almdsl.editing.server.evaluation"]
            places = {"PYTHONPATH": os.pathsep.join(filter(None, sys.path))}
            self._process = Popen(command, stdin=PIPE, stdout=PIPE, env=os.environ | places)
        return self._process

    def end(self) -> None:
        process, self._process = self._process, None
        if process is not None:
            process.kill()
            process.wait()


def _exchange(process: Popen[bytes], request: str) -> dict[str, Any]:
    assert process.stdin and process.stdout
    process.stdin.write(request.encode() + b"\n")
    process.stdin.flush()
    answer: dict[str, Any] = json.loads(process.stdout.readline())
    return answer
