"""A model in variables z of order 1, and the guises in which almdsl is given it."""

import contextlib
import io
import re
from dataclasses import dataclass, field
from functools import lru_cache
from pathlib import Path
from tempfile import TemporaryDirectory
from typing import Any, NamedTuple

import numpy as np

import almdsl

GUISES = ("plain", "units", "offset", "constant")
FUNCTIONS = {name: getattr(np, name) for name in ("exp", "sin", "tanh")}


@lru_cache
def _compiled(curve: str) -> Any:
    return compile(curve.replace("^", "**"), "curve", "eval")


@dataclass
class Case:
    """Row i is `slopes[i] @ z + curves[i]`, and row 0 is minimised.

    A curve is `.alm` text in z0, z1, ..., and in `t` and `y` if it sums over the `data`.
    """

    slopes: Any
    limits: Any  # Two for each row: equal, or one of them infinite.
    bounds: Any  # Two for each variable.
    curves: dict[int, str] = field(default_factory=dict)
    start: Any = None
    data: dict[str, Any] = field(default_factory=dict)
    pairs: tuple[tuple[int, int], ...] = ()  # Rows with lower limits, of which one is tight.
    clash: float = 0  # The limits are wrong by this share, so `infeasible` may be true too.
    status: str = "solved"
    optimum: float = np.inf  # The value of every local minimum, if they share one.

    def evaluate(self, curve: str, z: Any) -> Any:
        names = FUNCTIONS | self.data | {f"z{j}": value for j, value in enumerate(z)}
        with np.errstate(all="ignore"):
            return eval(_compiled(curve), names)

    def values(self, z: Any) -> Any:
        found = self.slopes @ z
        for row, curve in self.curves.items():
            found[row] += np.sum(self.evaluate(curve, z))
        return found

    def jacobian(self, z: Any) -> Any:
        """It is exact, by complex steps."""
        return np.transpose([self.values(z + step).imag * 1e40 for step in 1e-40j * np.eye(len(z))])

    def violation(self, z: Any) -> float:
        values, (low, high) = np.append(self.values(z), z), np.vstack([self.limits, self.bounds]).T
        gaps = [min(values[i] - low[i], values[k] - low[k]) for i, k in self.pairs]
        return float(np.max([*(low - values), *(values - high), *gaps]))


class Answer(NamedTuple):
    status: str
    z: Any
    rounding: Any  # Of z.
    multipliers: Any  # Of rows 1, 2, ...


class Guise:
    """The variables are x = offset + unit*z, and each row is multiplied by a scale.

    The objective's may be negative, and then it is maximised.
    """

    def __init__(self, name: str, case: Case, rng: np.random.Generator) -> None:
        decades = 6 * (name == "units")
        self.scales, self.units = (
            10.0 ** rng.integers(-decades, decades + 1, count) for count in case.slopes.shape
        )
        self.scales[0] *= rng.choice([-1, 1])
        self.offset, self.constant = 1e6 * (name == "offset"), 1e9 * (name == "constant")

    def _numbers(self, case: Case) -> list[float]:
        """Those that may change between the rounds of a script: the costs and the limits."""
        limits = np.where(np.isfinite(case.limits[:, 0]), *case.limits.T)
        limits = self.scales * (limits + self.offset * case.slopes.sum(axis=1))
        return [*(self.scales[0] * case.slopes[0] / self.units).tolist(), *limits[1:].tolist()]

    def _curve(self, case: Case, row: int) -> str:
        def spelt(name: re.Match[str]) -> str:
            x, unit = f"x{name[1]}", self.units[int(name[1])]
            return f"({x} - {self.offset})" if self.offset else x if unit == 1 else f"({x}/{unit})"

        curve = re.sub(r"z(\d+)", spelt, case.curves[row])
        if case.data and row == 0:
            curve = "sum {i in ROWS} " + re.sub(r"\b([ty])\b", r"\1[i]", curve)
        return f"{self.scales[row]}*({curve})"

    def _model(self, case: Case, numbers: list[Any]) -> list[str]:
        n, lines, rows = len(self.units), [], {}
        if case.data:
            lines.append(f"set ROWS := 1..{len(case.data['t'])};")
            lines += [f"param {k}{{ROWS}} := {v.tolist()};" for k, v in case.data.items()]
        for j, unit in enumerate(self.units):
            given = [*case.bounds[j], np.nan if case.start is None else case.start[j]]
            parts = zip((">=", "<=", ":="), self.offset + unit * np.array(given))
            lines.append(f"var x{j} {', '.join(f'{s} {v}' for s, v in parts if np.isfinite(v))};")
        for i, slopes in enumerate(self.scales[:, None] * case.slopes / self.units):
            moved = f" - {self.offset}" if self.offset and i == 0 else ""
            factors = enumerate(slopes if i else numbers[:n])
            terms = [f"{a}*(x{j}{moved})" if moved else f"{a}*x{j}" for j, a in factors if a]
            rows[i] = " + ".join(terms + [self._curve(case, i) for _ in {i} & {*case.curves}])
            if i:
                low, high = case.limits[i]
                sense = "=" if low == high else ">=" if low > -np.inf else "<="
                rows[i] = f"{rows[i] or 0} {sense} {numbers[n + i - 1]}"
        for first, second in case.pairs:
            rows[first] += f" complements {rows.pop(second)}"
        objective = [str(part) for part in (self.constant, rows.pop(0)) if part]
        sense = "minimize" if self.scales[0] > 0 else "maximize"
        lines.append(f"{sense} f: {' + '.join(objective) or 0};")
        return lines + [f"subject to c{i}: {row};" for i, row in rows.items()]

    def text(self, rounds: list[Case]) -> str:
        table = [self._numbers(case) for case in rounds]
        if len(rounds) == 1:
            return "\n".join(self._model(rounds[0], table[0]))
        count = len(table[0])
        shown = [f"x{j}" for j in range(len(self.units))]
        shown += [f"c{i}.dual" for i in range(1, len(self.scales))]
        return "\n".join(
            [
                f"param table{{1..{len(table)}, 1..{count}}} := {table};",
                f"param p{{1..{count}}};",
                *self._model(rounds[0], [f"p[{k + 1}]" for k in range(count)]),
                f"for {{round in 1..{len(table)}}} {{",
                f"    let {{k in 1..{count}}} p[k] := table[round, k];",
                "    solve;",
                f'    printf "%s{" %.17g" * len(shown)}\\n", solve_result, {", ".join(shown)};',
                "}",
            ]
        )

    def _answer(self, status: str, values: Any) -> Answer:
        x, y = np.split(np.array(values, float), [len(self.units)])
        rates = y * self.scales[1 : len(y) + 1] / self.scales[0]
        return Answer(status, (x - self.offset) / self.units, np.spacing(x) / self.units, rates)

    def solve(self, rounds: list[Case]) -> list[Answer]:
        if len(rounds) == 1:
            result = almdsl.compile(almdsl.loads(self.text(rounds)), lazy=True).solve()
            values = [*result.variables.flat, *result.multipliers.flat]
            return [self._answer(str(result.status), values)]
        with TemporaryDirectory() as folder, contextlib.redirect_stdout(io.StringIO()) as printed:
            path = Path(folder, "rounds.alm")
            path.write_text(self.text(rounds))
            almdsl.run(path)
        lines = map(str.split, printed.getvalue().splitlines())
        return [self._answer(status, values) for status, *values in lines]
