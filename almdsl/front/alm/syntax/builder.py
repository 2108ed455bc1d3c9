"""Callbacks that make tree nodes as the parser reduces each rule of the grammar."""

import re
from functools import reduce
from typing import Any

from lark import Token

from almdsl.errors import ModelError, Source, Span
from almdsl.front.alm.syntax import tree
from almdsl.front.alm.syntax.encodings import refuse_garbled
from almdsl.front.alm.syntax.lexemes import lexemes
from almdsl.front.alm.syntax.numbers import PASTED_MINUSES, PLAIN_NUMBER, label_in
from almdsl.front.alm.syntax.unended import refuse_swallowed_by_command, refuse_swallowed_by_data
from almdsl.ir.columns import Numeral

Children = list[Any]

_SPELLINGS = {
    **dict.fromkeys(PASTED_MINUSES, "-"),
    "\u00d7": "*",
    "\u00b7": "*",
    "\u22c5": "*",
    "\u2217": "*",
    "\u00f7": "/",
    "**": "^",
    "==": "=",
    "<>": "!=",
    "≠": "!=",
    "≤": "<=",
    "⩽": "<=",
    "≦": "<=",
    "≥": ">=",
    "≧": ">=",
    "⩾": ">=",
    "∈": "in",
    "&&": "and",
    "||": "or",
    "!": "not",
    "logical": "binary",
}
_SET_PRECEDENCE = {"union": 0, "diff": 0, "symdiff": 0, "inter": 1, "cross": 2}
_MODEL_SUFFIXES = (".alm", ".mod", ".run")
_TAKE_WORDS = ("solve", "reset", "update")
_DATA_WORD = re.compile(r"[^\s,]+")


def _spelling(token: Token) -> str:
    word: str = token.value
    return _SPELLINGS.get(word, word)


def _flattened(children: Children) -> tuple[tree.Statement, ...]:
    """Statements in order; some rules give a list of them."""
    return tuple(
        statement
        for child in children
        for statement in (child if isinstance(child, list) else [child])
    )


class TreeBuilder:
    """One method per rule. `source` is the text being parsed."""

    source = Source("", "")

    def _span(self, token: Any) -> Span:
        return Span(self.source, token.start_pos, token.end_pos)

    def _from(self, token: Any, last: tree.Expression) -> Span:
        return Span(self.source, token.start_pos, last.span.end)

    def _between(self, first: Any, last: Any) -> Span:
        return Span(self.source, first.start_pos, last.end_pos)

    def _string(self, token: Token) -> str:
        refuse_garbled(token, self._span(token))
        quote: str = token[0]
        return str(token[1:-1]).replace(quote * 2, quote)

    def model(self, children: Children) -> tuple[tree.Statement, ...]:
        return _flattened(children)

    data_file = model

    def commands(self, children: Children) -> Children:
        return list(_flattened(children))

    data_statements = data_section = solver = commands

    def block(self, children: Children) -> tuple[tree.Statement, ...]:
        return _flattened([child for child in children if not isinstance(child, Token)])

    def items(self, children: Children) -> tuple[tree.Expression, ...]:
        return tuple(children)

    pieces = items

    # ---- Declarations

    def declaration(self, children: Children) -> tree.Declaration:
        kind, name, _alias, domain, *attributes = children
        if kind.type == "ALONG_TIME":  # Each is a variable, with its word as an attribute.
            own = tree.Attribute(self._span(kind), kind.value, None), *attributes
            return tree.Declaration(self._span(name), "var", name.value, domain, own)
        return tree.Declaration(self._span(name), kind.value, name.value, domain, tuple(attributes))

    def attribute(self, children: Children) -> tree.Attribute:
        word, value = children[0], children[1] if len(children) > 1 else None
        span = self._span(word) if value is None else self._from(word, value)
        return tree.Attribute(span, _spelling(word), value)

    def objective(self, children: Children) -> tree.Objective:
        sense, name, _alias, domain, body = children
        return tree.Objective(self._span(name), name.value, domain, sense.type == "MAXIMIZE", body)

    def constraint(self, children: Children) -> tree.Constraint:
        name, _alias, domain, *rest = children
        start = (rest.pop(0),) if isinstance(rest[0], tree.Attribute) else ()
        relations = tuple(map(_spelling, rest[1::2]))
        return tree.Constraint(
            self._span(name), name.value, domain, tuple(rest[::2]), relations, start
        )

    def check(self, children: Children) -> tree.Check:
        domain = children[1] if len(children) == 3 else None
        return tree.Check(self._span(children[0]), domain, children[-1])

    def setting(self, children: Children) -> tree.Setting:
        return tree.Setting(self._span(children[0]), children[0].value, children[-1])

    def include(self, children: Children) -> tree.Include:
        word, path = children
        name = self._string(path) if path.type == "STRING" else path.value
        return tree.Include(self._span(path), name, word == "data")

    def horizon(self, children: Children) -> tree.Horizon:
        return tree.Horizon(self._span(children[0]), children[1])

    def module(self, children: Children) -> tree.Import:
        path, name, domain, *given = children
        file = tree.Include(self._span(path), self._string(path), False)
        return tree.Import(self._span(name), name.value, file, domain, tuple(given))

    def given(self, children: Children) -> tree.Setting:
        path = [token for token in children[:-1] if token.type != "ASSIGN"]
        return tree.Setting(self._between(path[0], path[-1]), "".join(path), children[-1])

    def data_include(self, children: Children) -> tree.Include:
        include = self.include(children)
        return include._replace(is_data=not include.path.lower().endswith(_MODEL_SUFFIXES))

    # ---- Functions

    def function(self, children: Children) -> tree.Function:
        name, parameters, *rest = children
        *steps, result = (child for child in rest if not isinstance(child, Token))
        return tree.Function(self._span(name), name.value, parameters, tuple(steps), result)

    def parameters(self, children: Children) -> tuple[str, ...]:
        names = [token.value for token in children[1:-1]]
        for position, token in enumerate(children[1:-1]):
            if token.value in names[:position]:
                raise ModelError(
                    f"two parameters are named `{token}`", self._span(token), "rename one of them"
                )
        return tuple(names)

    def local_target(self, children: Children) -> tuple[tree.Reference, tree.Subscripted | None]:
        name = self.reference(children)
        return name, self.subscripted([name, *children[1:]]) if children[1:] else None

    def local(self, children: Children) -> tree.Local:
        (span, name), elements = children[0]
        return tree.Local(span, name, elements, children[-1])

    def unpacked(self, children: Children) -> tree.Unpacked:
        return tree.Unpacked(self._span(children[0]), children[0].value, children[1])

    def unpacking(self, children: Children) -> tree.Unpacking:
        parts = tuple(child for child in children if isinstance(child, tree.Unpacked))
        for place, (span, name, _) in enumerate(parts):
            if name != "_" and name in (earlier.name for earlier in parts[:place]):
                remedy = "rename one of them; `_` takes a part that is not needed"
                raise ModelError(f"two parts are named `{name}`", span, remedy)
        span = self._between(children[0], children[len(parts) + 1])
        return tree.Unpacking(span, parts, children[-1])

    def local_loop(self, children: Children) -> tree.LocalLoop:
        return tree.LocalLoop(self._span(children[0]), *children[1:])

    def local_branch(self, children: Children) -> tree.LocalBranch:
        word, condition, when_true, when_false = children
        return tree.LocalBranch(self._span(word), condition, when_true, when_false or ())

    # ---- Commands

    def let(self, children: Children) -> tree.Assignment:
        action, indexing, target, *rest = children
        value = rest[-1] if rest else None
        return tree.Assignment(self._span(action), action.value, indexing, target, value)

    fix = drop = let

    def for_loop(self, children: Children) -> tree.ForLoop:
        word, label, indexing, body = children
        return tree.ForLoop(self._span(word), indexing, body, label and label.value)

    def repeat(self, children: Children) -> tree.Repeat:
        word, label, before, _open, body, _close, after = children
        return tree.Repeat(self._span(word), before, tuple(body), after, label and label.value)

    def loop_test(self, children: Children) -> Any:
        word, test = children
        return test if word == "while" else tree.Prefix(test.span, "not", test)

    def branch(self, children: Children) -> tree.Branch:
        word, condition, when_true, when_false = children
        return tree.Branch(self._span(word), condition, when_true, when_false or ())

    def jump(self, children: Children) -> tree.Jump:
        word, label = children
        return tree.Jump(self._span(word), word.value, label and label.value)

    def computed_data(self, children: Children) -> tree.ComputedData:
        return tree.ComputedData(self._span(children[0]), children[1])

    def _first_word(self, token: Any) -> Span:
        length = len(re.split(r"\W", token.value, maxsplit=1)[0])
        return Span(self.source, token.start_pos, token.start_pos + length)

    def command(self, children: Children) -> tree.Command | Children:
        span, whole = self._first_word(children[0]), self._span(children[0])
        if span.text == "end" and re.match(r"end\s*(;|$)", whole.text):
            return []
        refuse_swallowed_by_command(whole)
        words = lexemes(self.source.text, span.end, whole.end) if span.text in _TAKE_WORDS else []
        spaced = " ".join(word.group() for word in words if word.group() not in ",;")
        arguments = tuple(spaced.replace(" . ", ".").split())
        return tree.Command(span, span.text, whole, arguments)

    def printing(self, children: Children) -> tree.Printing:
        word, indexing, items, *_, destination = children
        return tree.Printing(self._span(word), indexing, items, destination)

    def printing_head(self, children: Children) -> Any:
        return children[0]

    def unsupported(self, children: Children) -> None:
        span = self._first_word(children[0])
        if span.text == "function":
            raise ModelError(
                "imported functions are not supported", span, "write the function with `def`"
            )
        raise ModelError(
            f"AMPL's `{span.text}` statement is not supported",
            span,
            "state the problem with `var` and `subject to`, and give data as files",
        )

    # ---- Data

    def data_statement(self, children: Children) -> tree.DataStatement:
        refuse_swallowed_by_data(self._between(children[0], children[-1]))
        kind = children[0]
        return self.data_items(children[1:])._replace(span=self._span(kind), kind=kind.value)

    def data_items(self, children: Children) -> tree.DataStatement:
        items, includes, source = list[tree.DataItem](), [], self.source
        for token in children:
            if token.type == "DATA_WORDS":
                at = token.start_pos
                for match in _DATA_WORD.finditer(token.value):
                    word, (start, end) = match.group(), match.span()
                    items.append(
                        tree.DataItem(label_in(word), word == ".", source, at + start, at + end)
                    )
            elif token.type == "DATA_INCLUDE":
                path = token.value.removeprefix("include").strip().strip("\"'")
                includes.append((len(items), tree.Include(self._span(token), path, True)))
            elif token.value != ",":
                is_mark = token.type != "STRING"
                word = (":=" if token == "=" else token.value) if is_mark else self._string(token)
                items.append(tree.DataItem(word, is_mark, source, token.start_pos, token.end_pos))
        return tree.DataStatement(Span(source, 0, 0), "", tuple(items), tuple(includes))

    # ---- Expressions

    def number(self, children: Children) -> tree.Number | tree.Text:
        token = children[0]
        if 15 < len(token) < 23 and token.isdigit() and int(token) != float(token):
            return tree.Text(self._span(token), Numeral(token))  # A long ID keeps its digits.
        try:
            return tree.Number(self._span(token), float(token))
        except ValueError:
            return tree.Number(self._span(token), float(token.translate(PLAIN_NUMBER)))

    def reference(self, children: Children) -> tree.Reference:
        return tree.Reference(self._span(children[0]), children[0].value)

    def text(self, children: Children) -> tree.Text:
        return tree.Text(self._span(children[0]), self._string(children[0]))

    def whole_axis(self, children: Children) -> tree.WholeAxis:
        return tree.WholeAxis(self._span(children[0]))

    def call(self, children: Children) -> tree.Call:
        name, _open, arguments, close = children
        return tree.Call(self._between(name, close), name.value, arguments)

    def qualified_call(self, children: Children) -> tree.QualifiedCall:
        function, (_open, arguments, close) = self.suffixed(children[:2]), children[2:]
        return tree.QualifiedCall(function.span._replace(end=close.end_pos), function, arguments)

    def subscripted(self, children: Children) -> tree.Subscripted:
        base, _open, *subscripts, close = children
        span = Span(self.source, base.span.start, close.end_pos)
        return tree.Subscripted(span, base, tuple(subscripts))

    def suffixed(self, children: Children) -> tree.Suffixed:
        base, suffix = children
        return tree.Suffixed(Span(self.source, base.span.start, suffix.end_pos), base, suffix[1:])

    def parenthesised(self, children: Children) -> Any:
        span, items = self._between(children[0], children[2]), children[1]
        return type(items[0])(span, *items[0][1:]) if len(items) == 1 else tree.Key(span, items)

    def listed(self, children: Children) -> tree.Listing:
        return tree.Listing(self._between(children[0], children[2]), children[1])

    def braces(self, children: Children) -> tree.Braces:
        return tree.Braces(self._between(children[0], children[3]), children[1], children[2])

    def only_if(self, children: Children) -> tree.Braces:
        return tree.Braces(self._between(children[0], children[3]), (), children[2])

    def count(self, children: Children) -> tree.Call:
        return tree.Call(self._from(*children), "card", (children[1],))

    def binary(self, children: Children) -> tree.Binary | tree.Prefix:
        left, operator, right = children
        span = Span(self.source, left.span.start, right.span.end)
        if operator.type in ("NOT_IN", "NOT_WITHIN"):
            return tree.Prefix(span, "not", tree.Binary(span, operator.split()[1], left, right))
        return tree.Binary(span, _spelling(operator), left, right)

    def between(self, children: Children) -> tree.Expression:
        links = [self.binary(children[k : k + 3]) for k in range(0, len(children) - 2, 2)]
        return reduce(lambda a, b: tree.Binary(a.span.through(b.span), "and", a, b), links)

    def prefix(self, children: Children) -> tree.Prefix:
        operator, operand = children
        return tree.Prefix(self._from(operator, operand), _spelling(operator), operand)

    def terms(self, children: Children) -> tree.Expression:
        terms, signs = [children[0]], ["+"]
        for operator, term in zip(children[1::2], children[2::2]):
            if operator.type == "JOIN":
                return self._joined(children)
            terms.append(term)
            signs.append("+" if operator.value == "+" else "-")
            if operator.type == "LESS":  # a less b is max(a - b, 0)
                span = terms[0].span.through(term.span)
                difference = tree.Terms(span, tuple(terms), "".join(signs))
                terms, signs = [tree.Call(span, "max", (difference, tree.Number(span, 0.0)))], ["+"]
        return tree.Terms(terms[0].span.through(terms[-1].span), tuple(terms), "".join(signs))

    def _joined(self, children: Children) -> tree.Expression:
        """`&` shares the rule of sums, to spare the parser a level, but binds less tightly."""
        cuts = [place for place in range(1, len(children), 2) if children[place].type == "JOIN"]
        runs = (children[a + 1 : b] for a, b in zip([-1, *cuts], [*cuts, len(children)]))
        sides = [self.terms(run) if len(run) > 1 else run[0] for run in runs]
        return reduce(lambda left, right: self.binary([left, children[cuts[0]], right]), sides)

    def set_operations(self, children: Children) -> Any:
        if len(children) == 1:
            return children[0]
        loosest = min(range(len(children) - 2, 0, -2), key=lambda at: _SET_PRECEDENCE[children[at]])
        left, right = map(self.set_operations, (children[:loosest], children[loosest + 1 :]))
        return self.binary([left, children[loosest], right])

    def range(self, children: Children) -> tree.Range:
        first, last, step = children
        return tree.Range(first.span.through((step or last).span), first, last, step)

    def iterated(self, children: Children) -> tree.Iterated:
        operator, indexing, body = children
        return tree.Iterated(self._from(operator, body), operator.value, indexing, body)

    def conditional(self, children: Children) -> tree.Conditional:
        word, condition, when_true, when_false = children
        span = self._from(word, when_false or when_true)
        return tree.Conditional(span, condition, when_true, when_false)

    def piece(self, children: Children) -> Any:
        if len(children) == 1:
            return children[0]
        indexing, body = children
        return tree.Iterated(indexing.span.through(body.span), "each", indexing, body)

    def piecewise(self, children: Children) -> tree.Piecewise:
        opening, breakpoints, slopes, argument = children
        return tree.Piecewise(self._from(opening, argument), breakpoints, slopes, argument)
