"""Names, comments, numbers and expressions, as C."""

import re
import textwrap
from collections import Counter
from collections.abc import Iterable, Mapping, Sequence
from string import Template
from typing import Any

import numpy as np

from .._display import STAND_INS
from ..wiring.graph.nodes import CONSTANT, Node
from .algebra import is_condition
from .c_operations import C_FORMS, WHOLE
from .inputs import unique

WIDTH = 116
_LONGEST_OPERAND = 72  # characters, beyond which it gets a line of its own
# Those of C, those of C++, which may include the header, and the macros in lower case that a compiler may have.
_RESERVED = """auto break case char const continue default do double else enum extern float for goto if inline int long
register restrict return short signed sizeof static struct switch typedef union unsigned void volatile while alignas
alignof and and_eq asm bitand bitor bool catch class compl concept const_cast consteval constexpr constinit decltype
delete dynamic_cast explicit export false friend mutable namespace new noexcept not not_eq nullptr operator or or_eq
private protected public reinterpret_cast requires static_assert static_cast template this thread_local throw true try
typeid typename typeof using virtual wchar_t xor xor_eq complex imaginary errno stdin stdout stderr math_errhandling
linux unix i386 near far I L_tmpnam L_ctermid P_tmpdir"""
_MAY_BE_A_MACRO = re.compile(r"[A-Z][A-Z0-9_]{2,}|M_\w+")


def in_ascii(text: str) -> str:
    return text.encode("ascii", STAND_INS).decode()


def identifier(name: str) -> str:
    safe = re.sub(r"\W+|__+", "_", in_ascii(name)).lstrip("_")
    safe = safe if safe[:1].isalpha() else f"x{safe}"
    return f"{safe}_" if safe in _RESERVED.split() or _MAY_BE_A_MACRO.fullmatch(safe) else safe


def identifiers(names: Iterable[str], taken: Iterable[str] = ()) -> dict[str, str]:
    """A distinct one for each name. Those that need no change have the first choice."""
    names, found = list(names), dict[str, str]()
    for name in sorted(names, key=lambda name: identifier(name) != name):
        found[name] = unique(identifier(name), {*taken, *found.values()})
    return {name: found[name] for name in names}


def harmless(text: str) -> str:
    """As one line that can't end a comment, open another, or be joined to the next."""
    plain = re.sub(r"[^ -~]+", " ", in_ascii(text)).replace("\\", "/")
    return re.sub(r"(?<=\*)(?=/)|(?<=/)(?=\*)|(?<=\?)(?=\?)", " ", plain)


def comment(*paragraphs: str) -> str:
    blocks = ("\n".join(textwrap.wrap(harmless(own), WIDTH - 3)) for own in paragraphs if own)
    lines = "\n\n".join(blocks).splitlines()
    if len(lines) == 1 and len(lines[0]) <= WIDTH - 6:
        return f"/* {lines[0]} */"
    return "\n".join(["/*", *(f" * {line}".rstrip() for line in lines), " */"])


def indented(lines: Iterable[str]) -> list[str]:
    """One level further in, with long statements wrapped."""
    wrapper = textwrap.TextWrapper(WIDTH, break_long_words=False, break_on_hyphens=False)
    found = []
    for line in lines:
        wrapper.subsequent_indent = " " * (8 + len(line) - len(line.lstrip()))
        found += wrapper.wrap(f"    {line}") or [""]
    return found


def function(signature: str, body: Sequence[str]) -> str:
    """It says which of its arguments it doesn't use."""
    arguments = re.findall(r"(\w+)(?:\[\d*\])?[,)]", signature)
    unused = [f"(void){name};" for name in arguments if not re.search(rf"(?<![\w>.]){name}\b", "\n".join(body))]
    return "\n".join([signature, "{", *indented([*unused, *body]), "}"])


def structure(name: str, members: Sequence[tuple[str, str]]) -> str:
    """Each member is a declaration and what to say of it."""
    width = max(len(declaration) for declaration, _ in members) + 1
    lines = (f"    {own + ';':{width}} /* {harmless(about)} */" if about else f"    {own};" for own, about in members)
    return "\n".join(["typedef struct {", *lines, f"}} {name};"])


class Precision:
    def __init__(self, name: str):
        if name not in ("double", "single"):
            raise ValueError(f"precision={name!r} is unknown. Pass 'double' or 'single'.")
        self.name, self.is_single = name, name == "single"
        self.real, self.suffix = ("float", "f") if self.is_single else ("double", "")

    def fill(self, text: str, **more: Any) -> str:
        return Template(text).substitute(real=self.real, f=self.suffix, **more)

    def literal(self, value: Any) -> str:
        if np.ndim(value):
            return f"{{{', '.join(map(self.literal, value))}}}"
        if not np.isfinite(value):
            return f"({self.real})NAN" if np.isnan(value) else f"{'-' * int(value < 0)}({self.real})INFINITY"
        if self.is_single and abs(value) > float(np.finfo(np.float32).max):
            raise ValueError(f"The controller holds {value:g}, which no float can. Pass precision='double'.")
        return f"{np.float32(value)!s}f" if self.is_single else repr(float(value))


class Block:
    """Statements that work out some nodes. One that is used twice, or is long, or has a `label`, gets a variable."""

    def __init__(self, precision: Precision, known: Mapping[Node, str], roots: Iterable[Node]):
        self.precision, self._texts = precision, dict(known)
        self.lines: list[str] = []
        self.labels: dict[Node, str] = {}
        self._uses, self._count = Counter(roots), 0
        for node in self._missing(self._uses):
            self._uses.update(_form(node)[1])
        self._compound: set[Node] = set()  # whose texts need brackets in another's

    def _missing(self, roots: Iterable[Node]) -> list[Node]:
        found, waiting = set(), list(roots)
        while waiting:
            if (node := waiting.pop()) not in found and node not in self._texts:
                found.add(node)
                waiting += _form(node)[1]
        return sorted(found, key=lambda node: node.order)

    def __call__(self, root: Node) -> str:
        for node in self._missing([root]):
            text = self._expression(node)
            is_long = len(text) > _LONGEST_OPERAND and node is not root
            is_plain = not node.arguments or (node.operation == "entry" and node.arguments[1].operation == CONSTANT)
            if not is_plain and (node in self.labels or self._uses[node] > 1 or is_long):
                self._count += node not in self.labels
                self._texts[node] = self.declare(self.labels.get(node, f"t{self._count}"), text, is_condition(node))
                self._compound.discard(node)
            else:
                self._texts[node] = text
        return self._texts[root]

    def declare(self, name: str, text: str, is_whole: bool = False) -> str:
        if name != text:
            self.lines.append(f"const {'int' if is_whole else self.precision.real} {name} = {text};")
        return name

    def named(self, name: str, node: Node) -> str:
        self.labels.setdefault(node, name)
        return self.declare(name, self(node), is_condition(node))

    def _expression(self, node: Node) -> str:
        if node.operation == CONSTANT:
            text = str(int(node.label)) if is_condition(node) else self.precision.literal(node.label)
            self._compound |= {node} if text[0] in "-(" else set()
            return text
        form, arguments = _form(node)
        is_call = re.fullmatch(r"[\w$]+\([{}, ]+\)|{}\[{}\]", form)
        texts = []
        for i, own in enumerate(arguments):
            text = self._texts[own]
            is_chain = not i and {node.operation, own.operation} <= {"add", "subtract"}
            if WHOLE.get(node.operation) == i:
                text = str(int(own.label)) if own.operation == CONSTANT else f"(int)({text})"
            elif own in self._compound and not (is_call or is_chain):
                text = f"({text})"
            texts.append(text)
        self._compound |= set() if is_call else {node}
        return self.precision.fill(form).format(*texts)


def _form(node: Node) -> tuple[str, tuple[Node, ...]]:
    """The graph has no operations for an absolute value and a test for NaN, but C has."""
    if not node.arguments:
        return "", ()
    first, last = node.arguments[0], node.arguments[-1]
    if node.operation == "maximum" and last.operation == "negative" and last.arguments[0] is first:
        return "fabs$f({})", (first,)
    if node.operation in ("equal", "less_equal") and first is last:
        return "isnan({}) == 0", (first,)
    return C_FORMS[node.operation], node.arguments
