"""Give numba a law's method as the user wrote it, with a tuple of numbers standing for ``self``."""

import ast
import inspect
import textwrap
import types
from collections import namedtuple
from typing import Any

import numba
from numba.extending import intrinsic, models, overload_attribute, overload_method, register_model

from ..laws import binding
from . import scalar_math


def reachable_names(kind: Any) -> set[str]:
    """Every name that `acceleration` may look up on its law, through other methods and helpers too."""
    names: set[str] = set()
    queue, seen = [kind.acceleration], set()
    while queue:
        function: Any = queue.pop()
        function = function.fget if isinstance(function, property) else function
        if binding.is_helper(function) and function not in seen:
            seen.add(function)
            used = binding.used_names(function.__code__)
            names |= used
            queue += [function.__globals__.get(name) for name in used]
            queue += [vars(base).get(name) for name in used for base in kind.__mro__]
    return names


class Translation:
    """`make_law` builds the stand-in for ``self`` from the fields' values; `acceleration` takes it."""

    def __init__(self, kind: Any, fields: list[str], constants: dict[str, Any]):
        self._kind = kind
        self._jitted: dict[Any, Any] = {}
        self.make_law: Any = namedtuple(f"{kind.__name__}Fields", [*fields, "end"], rename=True)  # type: ignore[misc]
        members = {name for name in reachable_names(kind) - set(fields) if hasattr(kind, name)}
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
        self.acceleration = self._swap(kind.acceleration)

    def _swap(self, value: Any) -> Any:
        if not binding.is_helper(value):
            return scalar_math.STAND_INS.get(id(value), value)
        if value not in self._jitted:
            self._jitted[value] = value  # ends a recursion, which numba then refuses
            plain = _without_super(value, self._kind)
            self._jitted[value] = numba.njit(**scalar_math.OPTIONS)(binding.rebind(plain, self._swap))
        return self._jitted[value]

    def _expose(self, owner: type, name: str, member: Any, bound: bool) -> None:
        """Let compiled code find a method, a property or a constant on the law."""
        if isinstance(member, staticmethod):
            member, bound = member.__func__, False
        target = self._swap(member.fget if isinstance(member, property) else member)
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
    definition.decorator_list = []
    exec(compile(ast.fix_missing_locations(ast.Module([definition], [])), code.co_filename, "exec"), scope)
    return scope[definition.name]
