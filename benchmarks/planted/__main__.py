"""Count false statuses on random models. The exit status is 1 if there is one."""

import argparse
import sys
from pathlib import Path

from benchmarks.planted.cases import GUISES
from benchmarks.planted.families import FAMILIES
from benchmarks.planted.trials import trial
from benchmarks.planted.verdicts import FALSE, RIGHT, VERDICTS


def main() -> int:
    parser = argparse.ArgumentParser("python -m benchmarks.planted", description=__doc__)
    parser.add_argument("--families", nargs="+", choices=FAMILIES, default=list(FAMILIES))
    parser.add_argument("--guises", nargs="+", choices=GUISES, default=GUISES)
    parser.add_argument("--first", type=int, default=0, help="the first seed")
    parser.add_argument("--count", type=int, default=100, help="how many seeds")
    parser.add_argument("--keep", type=Path, help="a folder for the models that are not right")
    asked = parser.parse_args()
    seeds, is_any_false = range(asked.first, asked.first + asked.count), False
    print(f"{' / '.join(VERDICTS):22}", *(f"{guise:>14}" for guise in asked.guises))
    for family in asked.families:
        cells = []
        for guise in asked.guises:
            trials = {seed: trial(family, guise, seed) for seed in seeds}
            verdicts = [verdict for verdict, _ in trials.values()]
            cells.append(" / ".join(str(verdicts.count(verdict)) for verdict in VERDICTS))
            is_any_false |= FALSE in verdicts
            for seed, (verdict, text) in trials.items():
                if asked.keep and verdict != RIGHT:
                    asked.keep.mkdir(parents=True, exist_ok=True)
                    (asked.keep / f"{verdict}_{family}_{guise}_{seed}.alm").write_text(text)
        print(f"{family:22}", *(f"{cell:>14}" for cell in cells), flush=True)
    return int(is_any_false)


if __name__ == "__main__":
    sys.exit(main())
