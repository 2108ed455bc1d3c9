"""Draw a model, solve it in a guise, and judge the answer."""

from typing import NamedTuple

import numpy as np

from benchmarks.planted.cases import Guise
from benchmarks.planted.families import FAMILIES
from benchmarks.planted.verdicts import VERDICTS, judge


class Trial(NamedTuple):
    verdict: str
    text: str  # The model, under a comment with the reason.


def trial(family: str, guise: str, seed: int) -> Trial:
    """The guises of a seed share one model. A script has the verdict of its worst round."""
    rng = np.random.default_rng([seed, *family.encode()])
    drawn = FAMILIES[family](rng)
    rounds = drawn if isinstance(drawn, list) else [drawn]
    written = Guise(guise, rounds[0], rng)
    found = [judge(*both) for both in zip(rounds, written.solve(rounds), strict=True)]
    verdict = max((verdict for verdict, _ in found), key=VERDICTS.index)
    return Trial(verdict, f"# {'; '.join(why for _, why in found)}\n{written.text(rounds)}\n")
