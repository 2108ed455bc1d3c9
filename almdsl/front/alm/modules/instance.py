"""The statements of one import: those of its file, renamed, indexed and given their values."""

from collections.abc import Iterator, Mapping, Sequence
from typing import Any

from almdsl.errors import ErrorLog, ModelError, did_you_mean
from almdsl.front.alm.evaluation.scope import CONSTANTS, INTEGRATOR_OPTIONS
from almdsl.front.alm.modules.copies import copies_of, lists_members
from almdsl.front.alm.modules.qualified import Named, declared_in, of_copy
from almdsl.front.alm.modules.rewriting import Bound, Rewriter
from almdsl.front.alm.syntax import tree

_RULES = (":=", "=", "default")


class Instance(Rewriter):
    """`own` are the statements of the file, and `outside` is what the importing file declares."""

    def __init__(
        self,
        statement: tree.Import,
        own: Sequence[tree.Statement],
        outside: Mapping[str, Named],
        before: Rewriter,
    ) -> None:
        super().__init__()
        self._import, self._own, self._outside = statement, own, outside
        self._declared, self._prefix = declared_in(own), f"{statement.name}."
        self._copies = copies_of(statement, outside, self._declared, before)
        self._caller = Rewriter(self._copies.renamed)
        self._taken: frozenset[str] = frozenset()  # Names that no index of the module may hide.
        self._errors = ErrorLog()

    def statements(self) -> list[tree.Statement]:
        given, dimension = self._given(), len(self._copies.dummies)
        found: list[tree.Statement] = [tree.Module(self._import.span, self._import.name, dimension)]
        for statement in self._own:
            with self._errors:
                _refuse_script(statement)
                value = given.get(getattr(statement, "name", ""))
                used = {p.name for p in tree.descendants(value) if isinstance(p, tree.Reference)}
                self._taken = frozenset(self._copies.dummies).union(used)
                found += self._statement(statement, value)
            self.note_declared(statement)
        self._errors.raise_if_any()
        return found

    def _given(self) -> dict[str, tree.Expression]:
        given, file = {}, self._import.file.path
        for span, name, value in self._import.given:
            with self._errors:
                declared = self._declared.get(name)
                if name in given:
                    raise ModelError(f"`{name}` is given twice", span, "remove one")
                if declared is None:
                    known = [n for n, own in self._declared.items() if _can_be_given(own)]
                    remedy = did_you_mean(name, known, f"it takes {', '.join(known) or 'nothing'}")
                    raise ModelError(f"{file} declares no `{name}`", span, remedy)
                if not _can_be_given(declared):
                    message = f"`{name}` is no set, parameter, input or function of {file}"
                    remedy = "tie a variable with a constraint, or give it a start with `let`"
                    raise ModelError(message, span, remedy)
                given[name] = self._caller.rewritten(value, frozenset(self._copies.renamed))
        return given

    # ---- Statements

    def _statement(self, statement: Any, value: tree.Expression | None) -> Iterator[Any]:
        items, dummies, _ = self._copies
        if isinstance(statement, tree.Setting | tree.Horizon):
            return  # They belong to solving the file by itself.
        if isinstance(statement, tree.DataStatement):
            yield tree.ModuleData(statement.span, self._import.name, statement)
            return
        if isinstance(statement, tree.ModuleData):
            yield statement._replace(module=self._prefix + statement.module)
            return
        if isinstance(statement, tree.Declaration) and value:
            kept = tuple(own for own in statement.attributes if own.word not in _RULES)
            statement = statement._replace(attributes=kept, is_given=True)
        new = self.rewritten(statement)
        if isinstance(new, Named):
            new = new._replace(name=self._prefix + new.name)
        if isinstance(new, tree.Declaration) and value:
            rule = tree.Attribute(value.span, ":=", value)
            new = new._replace(attributes=(*new.attributes, rule))
        if isinstance(new, tree.Function):
            new = _calling(value, new) if value else new
            yield new._replace(member=dummies + new.member)
        elif isinstance(new, tree.Module):
            yield new._replace(dimension=len(dummies) + new.dimension)
        elif not items:
            yield new
        elif isinstance(new, tree.Assignment):
            yield new._replace(indexing=self._for_each_copy(statement.indexing, new.indexing, new))
        elif hasattr(new, "domain"):
            yield new._replace(domain=self._for_each_copy(statement.domain, new.domain, new))
        else:
            yield tree.ForLoop(new.span, self._for_each_copy(None, None, new), (new,))

    def _for_each_copy(self, written: Any, own: Any, statement: tree.Statement) -> tree.Braces:
        items = self._copies.items
        if own is None:
            return tree.Braces(statement.span, items, None, len(items))
        if lists_members(written, self._declared):
            return tree.Braces(own.span, (*items, own), None, len(items))
        return tree.Braces(own.span, items + own.items, own.condition, len(items) + own.copies)

    # ---- Names

    def local_name(self, name: str) -> str:
        """One that hides a function of the module goes on doing so."""
        if isinstance(self._declared.get(name), tree.Function):
            return self._prefix + name
        return name + "'" * (name in self._taken)

    def _member(self, node: tree.Expression) -> tuple[tree.Expression, ...]:
        return tuple(tree.Reference(node.span, name) for name in self._copies.dummies)

    def free(self, node: tree.Reference) -> Any:
        span, name = node
        if name in self._declared:
            return of_copy(span, self._prefix + name, self._declared[name], self._member(node))
        if name not in self._outside:
            return node
        if name in CONSTANTS:
            return tree.Number(span, CONSTANTS[name])
        remedy = f"declare it here too, and import the module `with {name} = {name}`"
        raise ModelError(f"`{name}` is not declared in this module", span, remedy)

    def rewritten(self, node: Any, bound: Bound = frozenset()) -> Any:
        if isinstance(node, tree.Call):
            return self._call(node, bound)
        if isinstance(node, tree.Subscripted) and (name := tree.name_of(node.base)) not in bound:
            declared = self._declared.get(name)
            if getattr(declared, "domain", None) or getattr(declared, "member", None):
                base = tree.Reference(node.base.span, self._prefix + name)
                subscripts = self._member(node) + self.rewritten(node.subscripts, bound)
                return tree.Subscripted(node.span, base, subscripts)
        return super().rewritten(node, bound)

    def _call(self, node: tree.Call, bound: Bound) -> tree.Call:
        is_own = isinstance(self._declared.get(node.name), tree.Function) and not node.is_builtin
        arguments, options = list(node.arguments), list[tree.Expression]()
        while not is_own and arguments and _is_option(arguments[-1], node.name):
            option: Any = arguments.pop()
            options.insert(0, option._replace(right=self.rewritten(option.right, bound)))
        return tree.Call(
            node.span,
            self.local_name(node.name) if is_own or node.name in bound else node.name,
            (*self.rewritten(tuple(arguments), bound), *options),
            self._member(node) + self.rewritten(node.member, bound) if is_own else (),
            is_builtin=not is_own,
        )


def _is_option(argument: tree.Expression, function: str) -> bool:
    match argument:
        case tree.Binary(_, "=", tree.Reference(_, name), _):
            return name in INTEGRATOR_OPTIONS.get(function, ())
    return False


def _can_be_given(declared: Named) -> bool:
    return isinstance(declared, tree.Function) or getattr(declared, "kind", "var") != "var"


def _calling(given: tree.Expression, function: tree.Function) -> tree.Function:
    """A function that hands its arguments on to the one that is given in its place."""
    span = given.span
    parameters = tuple(f"{name}''" for name in function.parameters)
    call = tree.Call(span, span.text, tuple(tree.Reference(span, name) for name in parameters))
    body = (tree.Local(span, span.text, None, given),)
    return function._replace(parameters=parameters, body=body, result=call)


def _refuse_script(statement: tree.Statement) -> None:
    for part in tree.within([statement]):
        is_choice = isinstance(part, tree.Assignment) and part.action == "objective"
        is_later_data = isinstance(part, tree.DataStatement) and part is not statement
        if is_choice or is_later_data or isinstance(part, tree.Command | tree.ComputedData):
            remedy = "move it to the file that imports this one, or use `include`"
            what = "data in a block" if is_later_data else f"`{part.span.text}`"
            raise ModelError(f"a module cannot run {what}", part.span, remedy)
