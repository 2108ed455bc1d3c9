"""How soon the language server answers: python -m benchmarks.editing

A statement is typed, key by key, into the middle of a model of 1,000 lines. Each time runs from
sending the edit to receiving its errors. The peer is parsing the whole text again.
"""

import statistics
import tempfile
from functools import partial
from pathlib import Path

from almdsl.errors import Source
from almdsl.front.alm.syntax.parser import parse
from benchmarks.editor_client import Client
from benchmarks.measure import best_time, print_table, timed

_TANKS = 100
_TANK = """\
param area{k} := 1 + {k}/100;
input start{k} >= 0, := 0.5;  # The level at first.
var level{k}{{0..N}} >= 0, <= 2, := start{k};
var valve{k}{{0..N-1}} >= 0, <= 1;
def rate{k}(h, opening, inflow) {{
    return (inflow - 0.3*opening*sqrt(h + 0.01))/area{k};
}}
subject to begin{k}: level{k}[0] = start{k};
subject to fill{k} {{t in 0..N-1}}:
    level{k}[t+1] = level{k}[t] + 0.1*rate{k}(level{k}[t], valve{k}[t], 0.1*valve{before}[t]);
"""
_TYPED = "subject to gentle {t in 1..N-1}: (valve50[t] - valve50[t-1])^2 <= 0.01*area50;"


def main() -> None:
    tanks = (_TANK.format(k=k, before=max(k - 1, 0)) for k in range(_TANKS))
    text = "param N := 20;\n" + "".join(tanks)
    client, line = Client(), 1 + 10 * (_TANKS // 2)
    with tempfile.TemporaryDirectory() as folder:
        uri = (Path(folder) / "tanks.alm").as_uri()
        times = {"opening": [timed(partial(client.open, uri, text))[0]]}
        client.diagnostics(uri)
        client.edit(uri, "\n", (line, 0), (line, 0))
        keys = [
            partial(client.edit, uri, key, (line, k), (line, k)) for k, key in enumerate(_TYPED)
        ]
        times["an edit"] = [timed(key)[0] for key in keys]
        seconds, findings = timed(partial(client.diagnostics, uri))
        assert not findings
        times["evaluation, after the last edit"] = [seconds]
        for feature in ("hover", "definition", "completion"):
            ask = partial(client.ask, feature, uri, line, _TYPED.index("valve") + 3)
            times[feature] = [timed(ask)[0] for _ in range(10)]
        renames = [partial(client.edit, uri, name, (0, 6), (0, 7)) for name in "MNMN"]
        times["an edit that breaks or mends 300 statements"] = [timed(own)[0] for own in renames]
        client.exit()
    whole = best_time(partial(parse, Source("tanks.alm", text)), budget=2)[0]
    rows = [["", "median, ms", "longest, ms", "median over a whole parse"]]
    for name, own in times.items():
        median = statistics.median(own)
        rows.append([name, f"{1e3 * median:.0f}", f"{1e3 * max(own):.0f}", f"{median / whole:.2f}"])
    print_table(rows)


if __name__ == "__main__":
    main()
