"""From text to a solver, beside compiling Fatrop's callbacks: python -m benchmarks.building

The engine is in the cache, and the model's kernels are not.
"""

import os
import re
import tempfile
from pathlib import Path

import almdsl
from almdsl.native.library import load_engine
from benchmarks.control_models import PROBLEMS
from benchmarks.control_peers import MultipleShooting
from benchmarks.measure import EXAMPLES, print_table, timed

_COMPARED = ("quadrotor", "race_car", "long_chain")


def squadron(count: int) -> str:
    """So many quadrotors in one state, each pulled towards the next by a spring."""
    text = (EXAMPLES / "quadrotor.alm").read_text()
    rate = text[text.index("def quadrotor") : text.index("def error")]
    parts = [
        f"quadrotor(s[{13 * k + 1}..{13 * k + 13}], f[{4 * k + 1}..{4 * k + 4}])"
        f" + east*sin(s[{13 * ((k + 1) % count) + 1}] - s[{13 * k + 1}])"
        for k in range(count)
    ]
    return f"""{" ".join(re.findall(r"^param .*?;", text, re.MULTILINE))} {rate}
        param east{{i in 1..13}} := if i = 8 then 1;
        var x{{0..N, 1..{13 * count}}}; var u{{0..N-1, 1..{4 * count}}} >= 0, <= 5;
        def all(s, f) = [{", ".join(parts)}];
        minimize effort: sumsqr(x) + sumsqr(u);
        subject to begin: x[0,:] = 0.1;
        subject to motion {{k in 0..N-1}}: x[k+1,:] = rk4(all, x[k,:], u[k,:], dt);"""


def main() -> None:
    with tempfile.TemporaryDirectory() as folder:
        os.environ["ALMDSL_CACHE"] = folder
        load_engine()
        rows: list[list[object]] = [["model", "states", "almdsl, s", "Fatrop, s"]]
        for problem in (problem for problem in PROBLEMS if problem.name in _COMPARED):
            ours = timed(lambda p=problem: almdsl.compile(EXAMPLES / f"{p.name}.alm"))[0]
            theirs = MultipleShooting(problem, "fatrop", 1e-6, Path(folder)).compiler_seconds
            rows.append([problem.name, len(problem.start), f"{ours:.2f}", f"{theirs:.2f}"])
        for count in (2, 4, 8):
            ours = timed(lambda c=count: almdsl.compile(almdsl.loads(squadron(c))))[0]
            rows.append([f"{count} quadrotors", 13 * count, f"{ours:.2f}", ""])
    print_table(rows)


if __name__ == "__main__":
    main()
