"""Tell the caller of a stand-in what it asked for in vain, and what its result cannot say."""

import sys
import warnings
from collections.abc import Sequence

from almdsl.api.result import Result
from almdsl.errors import JumpWarning, PassedOverWarning, show_choices


def note_passed_over(names: Sequence[str]) -> None:
    """The warning points at the line that called our caller."""
    if names:
        reason = "has no meaning here" if len(names) == 1 else "have no meaning here"
        message = f"almdsl passes over {show_choices(names, 'and')}, which {reason}"
        warnings.warn(message, PassedOverWarning, stacklevel=3)


def note_jumps(result: Result) -> None:
    """A failure has its message. The warning points at the first line outside this package."""
    if not (result.solved and (notes := result.jump_notes)):
        return
    frame, level = sys._getframe(), 1
    while frame.f_back and frame.f_globals.get("__name__", "").startswith("almdsl."):
        frame, level = frame.f_back, level + 1
    warnings.warn(f"almdsl: {notes[0].message}; try other starts", JumpWarning, stacklevel=level)
