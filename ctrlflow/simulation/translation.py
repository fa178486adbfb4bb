"""Give numba a law's method as the user wrote it, with a tuple of numbers standing for ``self``."""

import ast
import inspect
import textwrap
import types
from collections import namedtuple
from typing import Any

import numba
from numba.extending import intrinsic, models, overload_attribute, overload_method, register_model

from ..wiring import binding
from . import scalar_math


class Translation:
    """`make_law` builds the stand-in for ``self`` from the fields' values; `compiled` methods take it."""

    def __init__(self, kind: Any, looked_up: frozenset[str], fields: list[str], constants: dict[str, Any]):
        self._kind = kind
        self._jitted: dict[Any, Any] = {}
        # Two spare entries of unlike types keep numba from laying it out as an array.
        names = [*fields, "spare_none", "spare_zero"]
        self.make_law: Any = namedtuple(f"{kind.__name__}Fields", names, rename=True)  # type: ignore[misc]
        members = {name for name in looked_up - set(fields) if hasattr(kind, name)}
        renamed = {name: index for index, name in enumerate(fields) if name.startswith("_")}
        if members or constants or renamed:
            # A numba type of its own, or two laws' methods of one name would be confused.
            owner = type(f"{kind.__name__}Type", (numba.types.NamedTuple,), {})
            register_model(owner)(models.TupleModel)
            self.make_law = _maker(owner, self.make_law)
            for name in members | constants.keys():
                member = constants[name] if name in constants else inspect.getattr_static(kind, name)
                self._expose(owner, name, member, bound=name not in constants)
            for name, index in renamed.items():  # a named tuple can't have such a field
                self._expose(owner, name, property(_item(index)), bound=True)

    def compiled(self, value: Any) -> Any:
        if not binding.is_helper(value):
            return scalar_math.STAND_INS.get(id(value), value)
        if value not in self._jitted:
            self._jitted[value] = value  # ends a recursion, which numba then refuses
            plain = _without_super(value, self._kind)
            self._jitted[value] = numba.njit(**scalar_math.OPTIONS)(binding.rebind(plain, self.compiled))
        return self._jitted[value]

    def _expose(self, owner: type, name: str, member: Any, bound: bool) -> None:
        """Let compiled code find a method, a property or a constant on the law."""
        if isinstance(member, staticmethod):
            member, bound = member.__func__, False
        target = self.compiled(member.fget if isinstance(member, property) else member)
        options = {"jit_options": scalar_math.OPTIONS, "strict": False}
        if isinstance(member, property):
            overload_attribute(owner, name, **options)(lambda law: lambda law: target(law))
        elif bound and isinstance(member, types.FunctionType):
            overload_method(owner, name, **options)(lambda law, *args: lambda law, *args: target(law, *args))
        elif callable(member):
            overload_method(owner, name, **options)(lambda law, *args: lambda law, *args: target(*args))
        else:
            overload_attribute(owner, name, **options)(lambda law: lambda law: target)


def _item(index: int) -> Any:
    return lambda law: law[index]


def _maker(owner: Any, fields: type) -> Any:
    @intrinsic
    def retype(context: Any, values: Any) -> Any:
        def generate(context: Any, builder: Any, signature: Any, args: Any) -> Any:
            context.nrt.incref(builder, values, args[0])
            return args[0]

        return owner(values.types, fields)(values), generate

    return numba.njit(**scalar_math.OPTIONS)(lambda *values: retype(fields(*values)))


def _without_super(function: Any, kind: type) -> Any:
    """Rewrite ``super().method(...)`` and ``Parent.method(self, ...)`` as calls of plain functions."""
    code = function.__code__
    if not any(hasattr(base, name) for base in kind.__mro__[1:] for name in code.co_names):
        return function
    scope = {**function.__globals__, **inspect.getclosurevars(function).nonlocals}
    try:
        definition: Any = ast.parse(textwrap.dedent(inspect.getsource(function))).body[0]
    except (OSError, SyntaxError):  # no source: numba will say whether that matters
        return function
    parents = {base.__name__: base for base in kind.__mro__}
    changed = False
    for call in [node for node in ast.walk(definition) if isinstance(node, ast.Call)]:
        if not isinstance(call.func, ast.Attribute):
            continue
        receiver = ast.unparse(call.func.value)
        if receiver == "super()":
            parent: Any = super(scope["__class__"], kind)
            call.args.insert(0, ast.Name(code.co_varnames[0], ast.Load()))
        elif (parent := parents.get(receiver.split(".")[-1])) is None:
            continue
        alias, changed = f"_inherited_{len(scope)}", True
        scope[alias] = getattr(parent, call.func.attr)
        call.func = ast.Name(alias, ast.Load())
    if not changed:
        return function
    # Defaults such as cf.state(rate=error) name things that only the class's body could see.
    definition.decorator_list, definition.args.defaults = [], []
    definition.args.kw_defaults = [None] * len(definition.args.kwonlyargs)
    ast.increment_lineno(definition, code.co_firstlineno - 1)  # numba looks its lines up in the file
    exec(compile(ast.fix_missing_locations(ast.Module([definition], [])), code.co_filename, "exec"), scope)
    rewritten = scope[definition.name]
    rewritten.__defaults__, rewritten.__kwdefaults__ = function.__defaults__, function.__kwdefaults__
    return rewritten
