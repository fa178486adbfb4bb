"""The controller's C: straight-line code from the graph, and a few loops of fixed length."""

import re
from collections.abc import Iterable

import numpy as np

from ..wiring.graph.nodes import TABLE, Node, needed_for
from . import c_motion
from .c_header import Layout
from .c_operations import C_HELPERS
from .c_text import Block, function, identifiers, indented
from .inputs import Recall
from .motion import Motion, Numbers

_SOURCE = """\
/* See $stem.h for what this controller is, and $test for its test. */
#include "$stem.h"

#include <math.h>

#if defined(__FAST_MATH__) || (defined(__FINITE_MATH_ONLY__) && __FINITE_MATH_ONLY__)
#error "Fast math removes the tests for NaN and reorders sums. Compile this file without it."
#endif

$parts

${name}_outputs ${name}_step($arguments)
{
    ${name}_outputs outputs;
    outputs.fault = ${NAME}_FAULT_INPUT;
    if (are_finite(inputs)) {
        if (!state->is_started) {
            ${name}_start(state, parameters, inputs);
        }$tuning
        outputs.fault = state->is_started ? advance(state, parameters, inputs) : ${NAME}_FAULT_LAW;
    }
    outputs.u = state->u;
    outputs.u_limited = state->u_limited;
    return outputs;
}
"""
_TUNING = """
        if (needs_tuning(&state->tuned_for, parameters)) {
            tune(state, parameters);
        }"""


def source(layout: Layout) -> str:
    return _Source(layout).text()


def _all_finite(texts: Iterable[str]) -> str:
    return " && ".join(f"isfinite({text})" for text in texts) or "1"


class _Source:
    def __init__(self, layout: Layout):
        self.layout, self.found, self.real = layout, layout.found, layout.precision.real
        found, motion = self.found, self.found.motion
        self.members = {node: layout.states[name] for name, node in found.states.items()}
        self.known = {own.node: f"inputs->{layout.inputs[own.name]}" for own in found.inputs}
        self.known |= {node: f"state->{member}" for node, member in self.members.items()}
        self.tables: list[str] = []
        self.roots = [*found.firsts.values(), found.first_limited, found.first_command]
        everything = [*self.roots, *layout.stepped, *(motion.rates if motion and motion.substeps else ())]
        for node in needed_for([*everything, *(slope for row in layout.slopes for slope in row)]):
            if node.fields and not node.arguments:
                is_ours = node.label not in layout.parameters
                self.known[node] = f"state->{node.label}" if is_ours else f"parameters->{layout.parameters[node.label]}"
            elif node.operation == TABLE:
                self.known[node] = f"table_{len(self.tables)}"
                self.tables.append(self._array(self.known[node], node.label))

    def _array(self, name: str, values: Iterable[float]) -> str:
        entries = [*map(self.layout.precision.literal, values)]
        return "\n".join(
            [f"static const {self.real} {name}[{len(entries)}] = {{", *indented([", ".join(entries)]), "};"]
        )

    def _block(self, roots: Iterable[Node], more: dict[Node, str] | None = None) -> Block:
        return Block(self.layout.precision, self.known | (more or {}), roots)

    def text(self) -> str:
        layout, motion = self.layout, self.found.motion
        are_finite = f"return {_all_finite(self.known[own.node] for own in self.found.inputs)};"
        functions = [
            function(f"static int are_finite(const {layout.name}_inputs *inputs)", [are_finite]),
            *([layout.fill(c_motion.EXPONENTIAL, size=len(layout.slopes))] if layout.slopes else ()),
            *(self._tuning() if layout.watched else ()),
            *(self._substeps(motion) if motion and motion.substeps else ()),
            "/* One sample, from finite inputs. It changes nothing unless all its results are finite. */\n"
            + self._advance(),
            self._start(),
        ]
        for name, helper in reversed(C_HELPERS.items()):
            if re.search(rf"\b{name}\(", "\n".join(functions)):
                functions.insert(0, layout.fill(helper.strip()))
        parts = "\n\n".join([self._defaults(), *self.tables, *functions])
        return layout.fill(_SOURCE, parts=parts, tuning=_TUNING * bool(layout.watched), test=f"{layout.stem}_test.c")

    def _defaults(self) -> str:
        name = self.layout.name
        return f"const {name}_parameters {name}_defaults = {initialiser(self.layout, self.found.numbers)};"

    def _tuning(self) -> list[str]:
        layout, size = self.layout, len(self.layout.slopes)
        values = ((layout.parameters[name], self.found.parameters[name].value) for name in layout.watched)
        watched = [safe + f"[{i}]" * np.ndim(value) for safe, value in values for i in range(np.size(value))]
        differs = " || ".join(f"(before->{own} != now->{own})" for own in watched)
        block = self._block([*layout.derived, *(slope for row in layout.slopes for slope in row)])
        lines = [f"state->derived[{i}] = {block(node)};" for i, node in enumerate(layout.derived)]
        if size:
            rows = [f"{{{', '.join(map(block, row))}}}," for row in layout.slopes]
            lines = [f"const {self.real} slopes[{size}][{size}] = {{", *(f"    {row}" for row in rows), "};", *lines]
            lines.append("integrate_exponential(slopes, state->hold);")
        kind = f"const {layout.name}_parameters"
        return [
            function(f"static int needs_tuning({kind} *before, {kind} *now)", [f"return {differs};"]),
            "/* Works out what depends only on the parameters. */\n"
            + function(
                f"static void tune({layout.name}_state *state, {kind} *parameters)",
                [*block.lines, *lines, "state->tuned_for = *parameters;"],
            ),
        ]

    def _substeps(self, motion: Motion) -> list[str]:
        names = {node: f"held[{i}]" for i, node in enumerate(motion.held)}
        block = self._block(motion.rates, names | {node: f"x[{i}]" for i, node in enumerate(motion.states)})
        lines = [f"rate[{i}] = {block(rate)};" for i, rate in enumerate(motion.rates)]
        real, name = self.real, self.layout.name
        arguments = f"const {name}_parameters *parameters, const {real} held[], const {real} x[], {real} rate[]"
        return [
            f"/* x is {{{', '.join(self.members[x] for x in motion.states)}}}. */\n"
            + function(f"static void find_rates({arguments})", [*block.lines, *lines]),
            self.layout.fill(c_motion.SUBSTEPS, size=len(motion.states), count=motion.substeps),
        ]

    def _advance(self) -> str:
        found, layout, motion = self.found, self.layout, self.found.motion
        recalled = identifiers(f"recalled_{own.name}" for own in found.recalls).values()
        known = {node: f"state->derived[{i}]" for i, node in enumerate(layout.derived)}
        known |= {own.node: name for own, name in zip(found.recalls, recalled)}
        increments = {x: node for x, node in layout.increments.items() if x in layout.carried}
        moves = (
            []
            if motion is None
            else [*motion.changes, *([motion.is_linear, *motion.held.values()] * bool(motion.substeps))]
        )
        block = self._block([found.command, found.limited, *(found.updates | increments).values(), *moves], known)
        for own, name in zip(found.recalls, recalled):
            block.lines += self._recall(own, name)
        block.named("u", found.command)
        block.named("u_limited", found.limited)
        changes = {x: block.named(f"change_{self.members[x]}", node) for x, node in increments.items()}
        for x in (x for x in found.updates if x not in changes):
            block.named(f"next_{self.members[x]}", found.updates[x])
        changes |= self._move(block, motion) if motion else {}
        stores = [f"state->{member} = next_{member};" for member in self.members.values()]
        if layout.carried:
            block.lines.append("/* Compensated sums, so that a slow integrator neither stalls nor drifts. */")
        for x, change in changes.items():
            member = self.members[x]
            if x in layout.carried:
                carry = f"state->carry[{layout.carried.index(x)}]"
                change = block.declare(f"sum_{member}", f"{change} + {carry}")
                stores.insert(0, f"{carry} = {change} - (next_{member} - state->{member});")
            block.declare(f"next_{member}", f"state->{member} + {change}")
        for line, safe in zip(found.lines, layout.lines.values()):
            newest = f"state->past_{safe}.newest"
            stores += [f"{newest} = ({newest} > 0) ? ({newest} - 1) : {line.length - 1};"] * (line.length > 1)
            stores.append(f"state->past_{safe}.samples[{newest}] = {self.known[line.source] if line.source else 'u'};")
        stores += ["state->u = u;", "state->u_limited = u_limited;", "fault = 0;"]
        is_good = _all_finite(["u", *(f"next_{member}" for member in self.members.values())])
        body = [
            f"int fault = {layout.name.upper()}_FAULT_LAW;",
            *block.lines,
            f"if ({is_good}) {{",
            *indented(stores),
            "}",
        ]
        return function(f"static int advance({layout.arguments})", [*body, "return fault;"])

    def _recall(self, recall: Recall, name: str) -> list[str]:
        past, weights = f"state->past_{self.layout.lines[recall.line.name]}", np.trim_zeros(recall.weights, "f")
        first = len(recall.weights) - len(weights)

        def sample(*ages: object) -> str:
            later = "".join(f" + {age}" for age in ages if age)
            return f"{past}.samples[{f'({past}.newest{later}) % {recall.line.length}' if later else f'{past}.newest'}]"

        if weights.tolist() == [1]:
            return [f"const {self.real} {name} = {sample(first)};"]
        self.tables.append(self._array(f"weights_{name}", weights))
        loop = f"for (int age = 0; age < {len(weights)}; age++) {{"
        zero = self.layout.precision.literal(0)
        return [
            f"{self.real} {name} = {zero};",
            loop,
            f"    {name} += weights_{name}[age] * {sample(first, 'age')};",
            "}",
        ]

    def _move(self, block: Block, motion: Motion) -> dict[Node, str]:
        """What one period adds to each state with a rate."""
        members, real, size = [self.members[x] for x in motion.states], self.real, len(motion.states)
        if motion.slopes:
            block.lines.append("/* With the inputs held, linear rates have an exact solution. */")
        for member, rate in zip(members, motion.linear_rates):
            block.labels.setdefault(rate, f"rate_{member}")
        if not motion.substeps:
            return {
                x: block.named(f"change_{own}", node) for x, own, node in zip(motion.states, members, motion.changes)
            }
        changes = (
            [block.named(f"change_{own}", node) for own, node in zip(members, motion.changes)] if motion.slopes else []
        )
        block.lines.append(f"{real} change[{size}]{f' = {_listed(changes)}' * bool(changes)};")
        if motion.slopes:
            is_linear = block.named("is_linear", motion.is_linear)
        outside = len(block.lines)
        held = _listed([*map(block, motion.held.values())] or [block.precision.literal(0)])
        block.lines.append(f"const {real} held[{len(motion.held) or 1}] = {held};")
        block.lines.append(f"const {real} start[{size}] = {_listed(self.known[x] for x in motion.states)};")
        block.lines.append("take_substeps(parameters, held, start, change);")
        if motion.slopes:
            block.lines[outside:] = [f"if (!{is_linear}) {{", *indented(block.lines[outside:]), "}"]
        return {x: f"change[{i}]" for i, x in enumerate(motion.states)}

    def _start(self) -> str:
        found, layout = self.found, self.layout
        block = self._block(self.roots)
        lines = [f"state->{self.members[x]} = {block(node)};" for x, node in found.firsts.items()]
        lines += [f"state->u = {block(found.first_command)};", f"state->u_limited = {block(found.first_limited)};"]
        for line, safe in zip(found.lines, layout.lines.values()):
            first = self.known[line.source] if line.source else "state->u"
            lines += [
                f"for (int i = 0; i < {line.length}; i++) {{",
                f"    state->past_{safe}.samples[i] = {first};",
                "}",
            ]
        lines += ["tune(state, parameters);"] * bool(layout.watched)
        lines.append(
            f"state->is_started = {_all_finite(self.known[x] for x, own in found.firsts.items() if own.arguments)};"
        )
        body = [
            f"*state = ({layout.name}_state){{0}};",
            "if (are_finite(inputs)) {",
            *indented([*block.lines, *lines]),
            "}",
        ]
        return function(f"void {layout.name}_start({layout.arguments})", body)


def _listed(texts: Iterable[str]) -> str:
    return f"{{{', '.join(texts)}}}"


def initialiser(layout: Layout, numbers: Numbers) -> str:
    """Of the parameters."""
    lines = [f".{safe} = {layout.precision.literal(numbers[name])}," for name, safe in layout.parameters.items()]
    return "\n".join(["{", *indented(lines or ["0"]), "}"])
