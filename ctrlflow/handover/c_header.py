"""The C's header: its names, its types, and what the design assumed."""

import numpy as np

from .._display import shown
from ..wiring.drivetrains import drivetrain_of
from ..wiring.graph.nodes import Node, needed_for
from .algebra import is_condition
from .c_text import Precision, comment, identifier, identifiers, structure
from .description import Description

_OURS = ("u", "u_limited", "is_started", "tuned_for", "derived", "hold", "carry")  # in the state
_CHEAP = ("add", "subtract", "multiply", "negative", "entry")

_HEADER = """\
$about
#ifndef ${NAME}_H
#define ${NAME}_H

#ifdef __cplusplus
extern "C" {
#endif

#define ${NAME}_PERIOD $period /* s: the time from one call of ${name}_step to the next */

/* At a fault, the states stay as they were and the last command is repeated. */
#define ${NAME}_FAULT_INPUT 1 /* an input is not finite */
#define ${NAME}_FAULT_LAW 2   /* the law has no finite command or state for these inputs and parameters */

$types

/* The parameters that were judged. */
extern const ${name}_parameters ${name}_defaults;

$starting
void ${name}_start($arguments);

/* Takes one sample. The parameters may differ from one call to the next. No pointer may be null. */
${name}_outputs ${name}_step($arguments);

#ifdef __cplusplus
}
#endif

#endif
"""


class Layout:
    """What everything is called in C."""

    def __init__(self, found: Description, stem: str, precision: Precision):
        self.found, self.stem, self.precision, self.name = found, stem, precision, identifier(stem).rstrip("_")
        self.inputs = identifiers(own.name for own in found.inputs)
        self.parameters, self.lines = identifiers(found.parameters), identifiers(line.name for line in found.lines)
        self.states = identifiers(found.states, [*_OURS, *(f"past_{safe}" for safe in self.lines.values())])
        name = self.name
        self.arguments = f"{name}_state *state, const {name}_parameters *parameters, const {name}_inputs *inputs"
        motion = found.motion
        self.stepped = [found.command, found.limited, *found.updates.values()]
        self.stepped += [*motion.changes, motion.is_linear, *motion.held.values()] if motion else []
        self.slopes = motion.slopes if motion and motion.is_tunable else []
        self.derived = self._derived()
        tuned = [*self.derived, *(slope for row in self.slopes for slope in row)]
        self.watched = [name for name in found.parameters if any(name in node.fields for node in tuned)]
        self.increments = {x: own for x, node in found.updates.items() if (own := self._increment(x, node))}
        summed = [*self.increments, *(motion.states if motion else ())]
        self.carried = [x for x in found.states.values() if x in summed and precision.is_single]

    def _derived(self) -> list[Node]:
        """Functions of the parameters alone that cost more than a few products. They are kept in the state."""
        nodes = needed_for(self.stepped)
        read = dict.fromkeys(x for node in nodes if node.inputs for x in node.arguments if not x.inputs)
        return [
            x
            for x in read
            if x.fields <= self.parameters.keys()
            and not is_condition(x)
            and any(own.arguments and own.operation not in _CHEAP for own in needed_for([x]))
        ]

    def _increment(self, state: Node, update: Node) -> Node | None:
        if update.operation == "add" and state in update.arguments:
            return update.arguments[update.arguments[0] is state]
        is_less = update.operation == "subtract" and update.arguments[0] is state
        return self.found.algebra.apply("negative", update.arguments[1]) if is_less else None

    def fill(self, text: str, **more: object) -> str:
        names = {"name": self.name, "NAME": self.name.upper(), "period": f"{self.name.upper()}_PERIOD"}
        return self.precision.fill(text, **names | {"arguments": self.arguments, "stem": self.stem} | more)

    def header(self) -> str:
        starting = comment(
            "Call it once, with the first inputs, and then step with those same inputs. The states start as in a "
            "simulation: at their initial, or else where the default parameters rest them in steady following at "
            "v_lead. If an input is not finite, the first step with good ones starts them."
        )
        period, about = self.precision.literal(self.found.period), comment(*assumptions(self.found))
        return self.fill(_HEADER, about=about, types="\n\n".join(self._types()), period=period, starting=starting)

    def _types(self) -> list[str]:
        found, real = self.found, self.precision.real

        def member(name: str, safe: str, unit: str = "", about: str = "", value: object = 0) -> tuple[str, str]:
            said = (unit, about, f"in Python, {name}" * (name != safe))
            return f"{real} {safe}{f'[{np.size(value)}]' * bool(np.ndim(value))}", "; ".join(filter(None, said))  # type: ignore[arg-type]

        inputs = [
            member(
                own.name, self.inputs[own.name], own.unit, own.about + "; not used" * (not own.node.inputs & found.read)
            )
            for own in found.inputs
        ]
        parameters = [
            member(name, self.parameters[name], *own[1:], own.value) for name, own in found.parameters.items()
        ]
        commands = [(f"{real} u", "m/s²; the command"), (f"{real} u_limited", "m/s²; the same, within the saturation")]
        states = [member(*own) for own in self.states.items()]
        if self.carried:
            states.append((f"{real} carry[{len(self.carried)}]", "what rounding has left out of the states' sums"))
        states += [(f"{self.name}_past_{safe} past_{safe}", "") for safe in self.lines.values()]
        if self.derived:
            states.append((f"{real} derived[{len(self.derived)}]", "worked out from the parameters"))
        if size := len(self.slopes):
            states.append((f"{real} hold[{size}][{size}]", "s; turns the rates into one period's changes"))
        if self.watched:
            states.append((f"{self.name}_parameters tuned_for", "the parameters that those numbers are for"))
        states += [(f"{real} u", "the last outputs"), (f"{real} u_limited", ""), ("int is_started", "")]
        return [
            structure(f"{self.name}_inputs", inputs),
            structure(f"{self.name}_parameters", parameters or [("int unused", "the law has no parameters")]),
            structure(f"{self.name}_outputs", [*commands, ("int fault", "0, or one of the faults above")]),
            *(
                structure(
                    f"{self.name}_past_{safe}", [(f"{real} samples[{line.length}]", "a ring"), ("int newest", "")]
                )
                for line, safe in zip(found.lines, self.lines.values())
            ),
            "/* One controller's memory. */\n" + structure(f"{self.name}_state", states),
        ]


def assumptions(found: Description) -> list[str]:
    """Paragraphs on what the controller is, and on what it doesn't hold."""
    from .. import __version__

    law, motion = found.law, found.motion
    plant = [f"a {name} of {x:g} s" if x else f"no {name}" for name, x in (("delay", law.delay), ("lag", law.lag))]
    plant += ["the drivetrain above"] * (drivetrain_of(law) is not None)
    flow = f" It was exported at a gap of {found.flow.gap:g} m and {found.flow.speed:g} m/s." if found.flow else ""
    substeps = (
        f"Where its rates are not linear, a step takes {motion.substeps} substeps, which is its longest path. That "
        "count suits the default parameters: export again after making a state several times quicker."
        if motion and motion.substeps
        else ""
    )
    return [
        f"The controller of {shown(repr(law), 2000)}, from ctrlflow {__version__}.",
        f"The design assumed that each command is held for {found.period:g} s, and then meets {', '.join(plant)}. "
        "Those are not in this code, nor are the delays of its inputs. Count any time that it takes to compute and "
        f"to send a command in that delay.{flow}",
        f"These fields are built in, and need a new export to change: {', '.join(found.fixed)}." * bool(found.fixed),
        substeps,
    ]
