"""What people write out of habit from other languages, or from the rest of AMPL."""

import re

from almdsl.errors import ModelError, Span

_NOT_SUPPORTED = dict.fromkeys(
    ["<==>", "==>"], ("implications are not supported", "on data, `a ==> b` is `not a or b`")
)
_COLUMNWISE = ("obj", "coeff", "cover")
# Forms from other languages: the statement up to the fault, with a space between its lexemes.
_LONGEST_FORM = 200
_FORMS = (
    (r"import (?!.* as ).*", 'an import is written `import "cart.alm" as cart;`'),
    (r"import .* as \w+ (\{ .* \} )?(\(|\w+)", "values follow a `with`: `as cart with mass = 2`"),
    (r"(.* [{}] |else )?(for|while) [^{]+", "a loop is written `for {i in 1..n} { ... }`"),
    (r"(.* [{}] |else )?\w+( \[ .* \])? [-+*/]", "an update is written `total = total + term;`"),
    (r"(.* )?(then|else|\}) (\{ )?return \S+", "a function has one `return`, at its end"),
    (r"(var|param|input|set) \w+ \[", "an index set goes in braces, as in `x{1..n}`"),
    (r"(var|param|input|set) .* , [^\W\d]\w*", "declare each name in a statement of its own"),
    (
        r"(param|set|var) (:|\w+ (\{ .* \} )?(:|:?= [-\w. ]+ [\w'\"]+))",
        "lists and tables go after `data;`; in a model, write `{'a', 'b'}` or `[1, 2]`",
    ),
    (
        r".* (sum|prod) \( (\w+|\( .* \)) in [^()]* \) .*",
        "an index goes in braces: `sum {i in S} x[i]`",
    ),
    (r"(subject to|s\.t\.) (\{|.* : forall \{)", "write `subject to name {i in S}: ...;`"),
    (
        r"(subject to|s\.t\.) .* [<>=]= [^,]* ,",
        "give each constraint its own statement; decimals are written with a point",
    ),
)
HABITS = {
    "%": "comments start with `#`; the remainder is `a mod b`",
    "//": "comments start with `#`; the whole quotient is `a div b`",
    "=<": "write `<=`",
    "=>": "write `>=`",
    "~=": "write `!=`",
    ".*": "`*` is already element by element",
    "./": "`/` is already element by element",
    ".^": "`^` is already element by element",
    "/*": "close the comment with `*/`",
    "'": "close the string with `'` on the same line; a transpose is `transpose(A)`",
    '"': 'close the string with `"` on the same line',
}


def unsupported(here: Span, words: list[str]) -> ModelError | None:
    """AMPL's constructs that the grammar leaves out."""
    source, found = here.source, here.text
    for construct, (message, remedy) in _NOT_SUPPORTED.items():
        start = source.text.find(construct, max(0, here.start - 3), here.start + len(construct))
        if start >= 0:
            return ModelError(message, Span(source, start, start + len(construct)), remedy)
    if words[:1] in (["subject"], ["s.t."]) and found in ("and", "or", "&", "|", "in", "not"):
        remedy = (
            "write one constraint for each comparison; a choice between them needs a model each"
        )
        return ModelError("logical constraints are not supported", here, remedy)
    if words[:1] == ["var"] and found in _COLUMNWISE:
        remedy = "write the term in the objective or constraint itself"
        return ModelError(f"columnwise declarations (`{found}`) are not supported", here, remedy)
    return None


def advice_on_step(previous: str, found: str, begins_step: bool) -> str:
    """For a fault at the start of a step of a function, or just after its first word."""
    if found == ("(" if begins_step else ","):
        return "a vector is taken apart with `[a, b] = v;`"
    if begins_step:
        return "a function ends with `return value;`" * (found == "}")
    if previous in ("let", "var", "param", "set", "def", "break", "continue", "display"):
        return "the steps of a function are `name = value;`, `for` and `if`"
    return ""


def advice_on_form(words: list[str], found: str) -> str:
    written = " ".join([*words[:_LONGEST_FORM], found])
    return next((advice for form, advice in _FORMS if re.fullmatch(form, written)), "")
