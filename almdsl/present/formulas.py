"""A model's statements as formulas in plain HTML, styled by report.html.

MathML would need a font for mathematics, without which browsers misplace subscripts and brackets.
"""

import unicodedata
from collections.abc import Iterable, Iterator
from contextlib import suppress
from html import escape
from typing import NamedTuple

from almdsl.front.alm.syntax import tree
from almdsl.ir.columns import show_atom

# A longer statement is shown as the start of its text.
_LONGEST_TYPESET = 1500
_SUM, _PRODUCT, _POWER, _ATOM = 3, 4, 5, 6
_SYMBOLS = {
    **{"<=": "≤", ">=": "≥", "!=": "≠", "==": "=", "in": "∈", "within": "⊆", "not": "¬"},
    **{"and": "∧", "or": "\u2228", "union": "\u222a", "inter": "∩", "cross": "\u00d7"},
    **{"diff": "\u2216", "*": "⋅", "@": "⋅", "-": "\u2212"},
    **{"sum": "∑", "prod": "∏", "forall": "∀", "exists": "∃"},
}
_BINDING = {"or": 0, "and": 1, "*": _PRODUCT, "@": _PRODUCT, "mod": _PRODUCT, "div": _PRODUCT}
_ASSOCIATIVE = ("*", "and", "or", "union", "inter", "cross")
_FENCES = {"abs": "|", "norm": "‖", "sumsqr": "‖"}
_HEADINGS = {"var": "variables", "input": "inputs", "param": "data", "set": "data"}


class Line(NamedTuple):
    heading: str
    name: str
    markup: str
    statement: tree.Statement | None  # Only for the first of its lines.


def _span(kind: str, *parts: str) -> str:
    return f'<span class="{kind}">{"".join(parts)}</span>'


def _symbol(word: str) -> str:
    return escape(_SYMBOLS.get(word, word))


def _operator(word: str) -> str:
    """A long formula may break before it."""
    return _span("op", f" {_symbol(word)}&#160;")


def _aside(words: str, markup: str = "") -> str:
    phrase = _span("aside", _span("words", escape(words)), " " * bool(markup), markup)
    return _span("op", " ") + phrase


def _name(name: str) -> str:
    if name == "Infinity":
        return "∞"
    if name.isalpha() and name[1:].islower():
        letter = name.upper().replace("LAMBDA", "LAMDA")
        with suppress(KeyError):
            name = unicodedata.lookup(
                f"GREEK {'SMALL' if name.islower() else 'CAPITAL'} LETTER {letter}"
            )
    return f"<i>{escape(name)}</i>"


def _fenced(opening: str, inside: str, closing: str) -> str:
    if 'class="fraction"' in inside or 'class="cases"' in inside:
        return _span("tall", opening) + inside + _span("tall", closing)
    return opening + inside + closing


def _listed(nodes: Iterable[tree.Expression]) -> str:
    return _span("op", ", ").join(map(expression, nodes))


def _indexing(braces: tree.Braces) -> str:
    condition = _operator(":") + expression(braces.condition) if braces.condition else ""
    return _listed(braces.items) + condition


def expression(node: tree.Expression, binding: int = 0) -> str:
    text, own = _typeset(node)
    return text if own >= binding else _fenced("(", text, ")")


def _typeset(node: tree.Expression) -> tuple[str, int]:
    """The markup, and how tightly it binds."""
    match node:
        case tree.Number(_, value):
            return show_atom(value), _ATOM
        case tree.Reference(_, name):
            return _name(name), _ATOM
        case tree.Subscripted(_, base, subscripts):
            return f"{expression(base, _ATOM)}<sub>{_listed(subscripts)}</sub>", _ATOM
        case tree.OtherAxes():
            return ":", _ATOM
        case tree.Call():
            return _call(node)
        case tree.Terms(_, terms, signs):
            rest = (
                _operator(sign) + expression(term, _SUM + (sign == "-"))
                for sign, term in zip(signs[1:], terms[1:])
            )
            return expression(terms[0], _SUM) + "".join(rest), _SUM
        case tree.Prefix(_, operator, operand):
            return _symbol(operator) + expression(operand, _PRODUCT), _SUM
        case tree.Binary(_, "/", left, right):
            parts = _span("above", expression(left)), _span("below", expression(right))
            return _span("fraction", *parts), _POWER
        case tree.Binary(_, "^", left, right):
            return f"{expression(left, _ATOM)}<sup>{expression(right)}</sup>", _POWER
        case tree.Binary(_, operator, left, right):
            binding = _BINDING.get(operator, 2)
            regroups = operator in _ASSOCIATIVE and getattr(right, "operator", operator) == operator
            after = expression(right, binding if regroups else binding + 1)
            # Other operators share one level here but not in the grammar, so a mixture is fenced.
            is_mixed = binding == 2 and getattr(left, "operator", operator) != operator
            between = _span("times", "⋅") if operator in ("*", "@") else _operator(operator)
            return expression(left, binding + is_mixed) + between + after, binding
        case tree.Range(_, first, last, step):
            by = _operator("by") + expression(step) if step else ""
            return f"{expression(first)}..{expression(last)}{by}", _ATOM
        case tree.Braces():
            return _fenced("{", _indexing(node), "}"), _ATOM
        case tree.Iterated(_, operator, indexing, body):
            sign = _span("word" if operator not in _SYMBOLS else "sign", _symbol(operator))
            over = _span("iterated", sign, _span("range", _indexing(indexing)))
            return over + expression(body, _PRODUCT), _SUM
        case tree.Conditional(_, condition, when_true, when_false):
            cells = [expression(when_true), _aside("if", expression(condition))]
            cells += [expression(when_false) if when_false else "0", _aside("otherwise")]
            return _span("tall", "{") + _span("cases", *(_span("case", c) for c in cells)), _SUM
        case tree.Key(_, items) | tree.Listing(_, items):
            brackets = "()" if isinstance(node, tree.Key) else "[]"
            return _fenced(brackets[0], _listed(items), brackets[1]), _ATOM
    return escape(node.span.text), _ATOM


def _call(node: tree.Call) -> tuple[str, int]:
    inside = _listed(node.arguments)
    if node.name == "sqrt":
        return _fenced("√", _span("root", inside), ""), _POWER
    if node.name not in _FENCES or len(node.arguments) != 1:
        return escape(node.name) + _fenced("(", inside, ")"), _ATOM
    fenced = _fenced(_FENCES[node.name], inside, _FENCES[node.name])
    return (f"{fenced}<sup>2</sup>", _POWER) if node.name == "sumsqr" else (fenced, _ATOM)


def _whole(node: tree.Expression) -> str:
    text = node.span.text
    if len(text) > _LONGEST_TYPESET:
        return f"<code>{escape(text[:300])} …</code>"
    return expression(node)


def _domain(domain: tree.Braces | None) -> str:
    if domain is None:
        return ""
    if domain.condition or any(map(_dummies, domain.items)):
        return _aside("for", _indexing(domain))
    return _aside("over", _operator("cross").join(expression(item, _SUM) for item in domain.items))


def _dummies(item: tree.Expression) -> tuple[tree.Expression, ...]:
    """The `i` and `j` of `(i,j) in LINES`."""
    if not (isinstance(item, tree.Binary) and item.operator == "in"):
        return ()
    return item.left.items if isinstance(item.left, tree.Key) else (item.left,)


def _declaration(node: tree.Declaration) -> str:
    """As in `0 ≤ x ≤ 1 over S, starting at 0.5`."""
    dummies = [_dummies(item) for item in node.domain.items] if node.domain else []
    subject = _name(node.name)
    if any(dummies):
        subscripts = (_listed(own) if own else ":" for own in dummies)
        subject += f"<sub>{_span('op', ', ').join(subscripts)}</sub>"
    relations, asides = [], []
    for _, word, value in node.attributes:
        if value is None:
            asides.append(_aside(word))
        elif word in (":=", "default") and node.kind == "var":
            asides.append(_aside("starting at", _whole(value)))
        elif word == "default" or (word == ":=" and node.kind == "input"):
            asides.append(_aside("by default", _whole(value)))
        elif word.isalpha() and word not in _SYMBOLS:
            asides.append(_aside(word, _whole(value)))
        else:
            relations.append(("=" if word == ":=" else word, _whole(value)))
    phrases = _relations(subject, relations) or [subject]
    others = [_aside("with", phrase) for phrase in phrases[1:]]
    return "".join([phrases[0], _domain(node.domain), *others, *asides])


def _relations(subject: str, relations: list[tuple[str, str]]) -> list[str]:
    """A definition comes first. Limits on both sides make one phrase."""
    relations = sorted(relations, key=lambda found: (found[0] != "=", found[0][0] == "<"))
    phrases = [subject + _operator(word) + limit for word, limit in relations]
    if [word[0] for word, _ in relations[-2:]] == [">", "<"]:
        word, least = relations[-2]
        phrases[-2:] = [least + _operator(word.replace(">", "<")) + phrases[-1]]
    return phrases


def statement_lines(statements: Iterable[tree.Statement]) -> Iterator[Line]:
    for node in statements:
        if isinstance(node, tree.Objective):
            heading = "maximise" if node.maximize else "minimise"
            yield Line(heading, node.name, _whole(node.body) + _domain(node.domain), node)
        elif isinstance(node, tree.Constraint):
            first, *others = map(_whole, node.sides)
            rest = "".join(_operator(word) + side for word, side in zip(node.relations, others))
            yield Line("subject to", node.name, first + rest + _domain(node.domain), node)
        elif isinstance(node, tree.Declaration):
            is_defined = node.kind == "var" and any(a.word == "=" for a in node.attributes)
            yield Line(
                "where" if is_defined else _HEADINGS[node.kind], "", _declaration(node), node
            )
        elif isinstance(node, tree.Function):
            call = f"{escape(node.name)}({', '.join(map(_name, node.parameters))})"
            yield Line("where", "", call + _operator("=") + _whole(node.result), node)
            for formula in _steps(node.body):
                yield Line("where", f"in {node.name}", formula, None)


def _steps(steps: Iterable[tree.Step], context: str = "") -> Iterator[str]:
    """Each assignment of a function, followed by the loops and conditions that it is in."""
    for step in steps:
        if isinstance(step, tree.LocalLoop):
            yield from _steps(step.body, _aside("for", _indexing(step.indexing)) + context)
        elif isinstance(step, tree.LocalBranch):
            for word, body in (("if", step.when_true), ("unless", step.when_false)):
                yield from _steps(body, _aside(word, _whole(step.condition)) + context)
        else:
            yield _target(step) + _operator("=") + _whole(step.value) + context


def _target(step: tree.Local | tree.Unpacking) -> str:
    if isinstance(step, tree.Unpacking):
        return f"[{_span('op', ', ').join(_name(part.name) for part in step.parts)}]"
    return expression(step.elements) if step.elements else _name(step.name)
