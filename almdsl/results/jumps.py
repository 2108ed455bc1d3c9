"""What `check` and a result say of a model's jumps."""

from collections.abc import Sequence

from almdsl.errors import Diagnostic, Span, counted

_LISTED = 3
_REMEDY = "try other starts, as `--multistart` does, or write the model without the jump"


def jump_notes(places: Sequence[Span | None]) -> tuple[Diagnostic, ...]:
    """For `check`, where the front end has noted nothing."""
    message = "this is not smooth in the variables, which can stall the solver"
    remedy = "use a smooth function instead"
    return tuple(Diagnostic(message, span, remedy, "note") for span in places)


def misled_by_jumps(
    places: Sequence[Span | None], status: str, events: Sequence[str], method: str
) -> list[Diagnostic]:
    if not places or status not in ("solved", "infeasible", "stalled"):
        return []
    sought = "a feasible point" if status == "infeasible" else "a better point"
    message = f"the model may jump, which no slope shows, so {sought} may lie beyond a jump"
    if method == "paper":
        message += "; the paper's method tries no other side of one, even at this point"
    elif "at_jump" in events and status == "solved":
        message = (
            "the model jumps or bends at this point, which no multiplier shows; both sides were"
            " tried, but a better point may lie beyond a further jump"
        )
    elif "at_jump" in events:
        message = f"the solve ended at a jump of the model, and {sought} may lie beyond it"
    if len(places) == 1:
        return [Diagnostic(message, places[0], _REMEDY, "note")]
    spans = [span for span in places if span]
    found = [Diagnostic(message, None, _REMEDY, "note")]
    found += [Diagnostic("it may jump here", span, severity="note") for span in spans[:_LISTED]]
    if (rest := len(spans) - _LISTED) > 0:
        found.append(Diagnostic(f"and in {counted(rest, 'more place')}", severity="note"))
    return found
