"""Turn what the parser stumbled on into a message that says how to mend it."""

import re
import unicodedata

import lark
import numpy as np

from almdsl import limits
from almdsl.errors import ModelError, Source, Span, did_you_mean
from almdsl.front.alm.syntax.encodings import UNREADABLE, garbled
from almdsl.front.alm.syntax.habits import HABITS, advice_on_form, advice_on_step, unsupported
from almdsl.front.alm.syntax.lexemes import LEXEME, lexemes

_STATEMENT_WORDS = (
    *("set", "param", "var", "input", "minimize", "maximize", "subject", "s.t.", "def"),
    *("let", "fix", "data", "solver", "include", "check", "return", "horizon"),
    *("time", "state", "control"),
)
_DATA_WORDS = ("set", "param", "var", "input")
_CLOSING = {"(": ")", "[": "]", "{": "}"}
_PUNCTUATION = {
    "_COLON": "`:`",
    "ASSIGN": "`:=`",
    "_EQUALS": "`=`",
    "_THEN": "`then`",
    "_RETURN": "`return`",
    "OPEN": "`(`",
    "_END": "`;`",
}


def explain(mistake: lark.UnexpectedInput, source: Source) -> ModelError:
    text = source.text
    at_end = isinstance(mistake, lark.UnexpectedToken) and mistake.token.type == "$END"
    position = len(text) if at_end else mistake.pos_in_stream or 0
    expected = set(getattr(mistake, "expected", None) or getattr(mistake, "allowed", None) or ())
    match = LEXEME.match(text, position)
    found = match.group() if match else ""
    here = Span(source, position, position + len(found))

    # The lexemes of the statement so far. A window bounds the work on a statement of megabytes.
    window = text.rfind("\n", 0, max(0, position - 20_000)) + 1
    before = lexemes(text, window, position)
    last_end = max((at for at, m in enumerate(before) if m.group() == ";"), default=-1)
    statement = before[last_end + 1 :]
    previous = Span(source, *before[-1].span()) if before else here
    unclosed: list[re.Match[str]] = []
    for lexeme in statement:
        if lexeme.group() in _CLOSING:
            unclosed.append(lexeme)
        elif lexeme.group() in _CLOSING.values() and unclosed:
            unclosed.pop()

    if refusal := unsupported(here, [lexeme.group() for lexeme in statement]):
        return refusal
    for start in (position, previous.start):
        for habit, remedy in HABITS.items():
            if text.startswith(habit, start) and (start == position or len(habit) == 2):
                if habit in "\"'" and len(found) > 1:
                    continue
                span = Span(source, start, start + len(habit))
                return ModelError(f"unexpected `{habit}`", span, remedy)
    if len(statement) == 1 and "_COLON" in expected and previous.text not in _STATEMENT_WORDS:
        remedy = "a constraint needs a name and a colon, as in `subject to limit: x <= 1;`"
        if previous.text == "import":
            remedy = advice_on_form(["import"], found)
        elif previous.text.lower() in ("min", "max"):
            remedy = f"write `{previous.text.lower()}imize`"
        return ModelError(
            f"`{previous.text}` does not start a statement",
            previous,
            did_you_mean(previous.text, _STATEMENT_WORDS, remedy),
        )
    begins_step = "LOCAL_FOR" in expected
    is_in_step = begins_step or expected == {"OPEN_BRACKET", "_EQUALS", "ASSIGN"}
    if is_in_step and (advice := advice_on_step(previous.text, found, begins_step)):
        return ModelError(f"unexpected `{found}`", here, advice)
    starts_statement = found in _STATEMENT_WORDS or at_end
    if unclosed and (starts_statement or found in (";", *_CLOSING.values())):
        bracket = unclosed[-1].group()
        if found != _CLOSING[bracket] and "NUMBER" not in expected:
            span, remedy = Span(source, *unclosed[-1].span()), f"add `{_CLOSING[bracket]}`"
            if (
                bracket == "["
                and found == ";"
                and re.match(r"[^\[;]*[];]", text[position + 1 :][:200])
            ):
                remedy += "; a matrix is written `[[1, 2], [3, 4]]`"
            elif found in ")]" and text[: span.start].rstrip().endswith(("in", "interval")):
                remedy = "write an interval with an open end as comparisons, such as `> 0, <= 1`"
            return ModelError(f"this `{bracket}` is never closed", span, remedy)
    on_new_line = "\n" in text[previous.end : position]
    names_constraint = on_new_line and re.match(r"\w+\s*[:{]", text[position : position + 200])
    if "_END" in expected and not unclosed and (starts_statement or names_constraint):
        span = Span(source, previous.end, previous.end + 1)
        return ModelError("this statement has no end", span, "add `;`")
    if at_end:
        return ModelError("the file ends too early", previous, "finish the statement or block")
    if found == UNREADABLE:
        return garbled(here)
    if not found.isascii() and not found.isidentifier():
        name = unicodedata.name(found[0], f"U+{ord(found[0]):04X}").lower()
        return ModelError(f"unexpected character `{found}` ({name})", here, "retype it in ASCII")
    return ModelError(f"unexpected `{found}`", here, _remedy(found, expected, statement, unclosed))


def _remedy(
    found: str, expected: set[str], statement: list[re.Match[str]], unclosed: list[re.Match[str]]
) -> str:
    words = [lexeme.group() for lexeme in statement]
    if not words:
        return "a statement starts with a word such as `var`, `param`, `minimize` or `subject to`"
    if "DATA_WORDS" not in expected and (advice := advice_on_form(words, found)):
        return advice
    if "DATA_WORDS" in expected:
        return "data holds plain numbers and names; put quotes round a name with other characters"
    if words[:1] in (["minimize"], ["maximize"]) and ":" not in words:
        return f"name the objective, as in `{words[0]} cost: ...;`"
    if words[:1] in (["subject"], ["s.t."]) and ":" not in words:
        return "name the constraint, as in `subject to limit: ...;`"
    if "NUMBER" in expected:
        return "a value is missing before it"
    if found in _CLOSING.values() and not unclosed:
        return "it closes no bracket; remove it"
    if words[-1][-1].isalnum() or words[-1] in _CLOSING.values():
        if found == "," and words[-1].isdigit():
            return "decimals are written with a point, as in 1.5"
        if found == ":" and unclosed and unclosed[-1].group() == "[":
            return "a range is written `first..last`"
        if found == ".":
            return "a suffix is written `x[i].lb`, and a range `first..last`"
        if unclosed and unclosed[-1].group() == "[" and found[:1].isalnum():
            return "put a comma between elements; a product needs `*`"
        if (found[:1].isalnum() or found == "(") and "DEFAULT" not in expected:
            return "an operator is missing before it; a product needs `*`"
    wanted = [shown for terminal, shown in _PUNCTUATION.items() if terminal in expected]
    if "NAME" in expected:
        wanted.insert(0, "a name")
    return (
        f"expected {' or '.join(wanted[:3])}" if wanted else "remove it or complete the statement"
    )


def statement_end(text: str, start: int, fault: int, is_data: bool) -> tuple[int, bool]:
    """Where parsing can resume after a fault, and whether a data section is open there.

    The rest of a broken block is passed over, or each of its lines would be reported.
    """
    depth, at_start, previous = 0, True, ""
    for lexeme in LEXEME.finditer(text, start):
        word = lexeme.group()
        if word.startswith(("#", "/*")):
            continue
        begins_line = text[max(0, lexeme.start() - 1)] == "\n"
        declares = word in _STATEMENT_WORDS[:9] and begins_line
        if lexeme.start() > fault and (declares or (at_start and depth <= 0)):
            return lexeme.start(), is_data
        if at_start:
            is_data = word == "data" or (is_data and word in _DATA_WORDS)
        depth += (word == "{") - (word == "}")
        at_start = word == ";" or (word == "}" and previous == ";")
        previous = word
    return len(text), is_data


def check_nesting(source: Source) -> None:
    if source.text.count("(") + source.text.count("[") + source.text.count("{") <= limits.NESTING:
        return
    code = re.sub(r"#[^\n]*", lambda comment: " " * len(comment.group()), source.text)
    characters = np.frombuffer(code.encode("ascii", errors="replace"), dtype=np.uint8)
    steps = np.zeros(256, dtype=np.int8)
    steps[list(b"([{")], steps[list(b")]}")] = 1, -1
    too_deep = np.cumsum(steps[characters], dtype=np.int32) > limits.NESTING
    if too_deep.any():
        position = int(too_deep.argmax())
        raise ModelError(
            f"brackets nest deeper than the limit of {limits.NESTING:,}",
            Span(source, position, position + 1),
            "name the inner parts with defined variables",
        )
