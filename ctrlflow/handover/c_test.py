"""The C's self-test: the trial's runs, with the commands that Python gave."""

import numpy as np

from .c_header import Layout
from .c_source import initialiser
from .c_text import Precision, comment
from .description import Description
from .motion import Numbers
from .trial import Sample, Trial, step

_TOLERANCES = {"double": 1e-9, "single": 1e-3}  # of the command, or of 1 m/s²
_FACTORS = 1.0625, 0.9375  # of every parameter, in the run that changes them
_BEFORE, _AFTER = 4, 20  # samples of that run, on either side of the change

_TEST = """\
$about
#include "$stem.h"

#include <math.h>
#include <stdio.h>

#define TOLERANCE $tolerance /* of the command, or of 1 m/s^2 if that is more */

/* What to do before a sample. */
enum { GO_ON, START, CHANGE };

typedef struct {
    int action;
    ${name}_inputs inputs;
    double u;
    double u_limited;
    int fault;
} sample;

static const ${name}_parameters changed = $changed;

static const sample samples[] = {
$rows
};

static int is_near(double found, double wanted)
{
    return fabs(found - wanted) <= (TOLERANCE * fmax(1.0, fabs(wanted)));
}

int main(void)
{
    static ${name}_state state;
    const ${name}_parameters *parameters = &${name}_defaults;
    const int count = (int)(sizeof samples / sizeof samples[0]);
    int failures = 0;
    for (int i = 0; i < count; i++) {
        const sample *wanted = &samples[i];
        if (wanted->action == START) {
            parameters = &${name}_defaults;
            ${name}_start(&state, parameters, &wanted->inputs);
        }
        if (wanted->action == CHANGE) {
            parameters = &changed;
        }
        const ${name}_outputs found = ${name}_step(&state, parameters, &wanted->inputs);
        if (!is_near((double)found.u, wanted->u) || !is_near((double)found.u_limited, wanted->u_limited)
            || (found.fault != wanted->fault)) {
            failures++;
            (void)printf("Sample %d gives u = %.12g, u_limited = %.12g and fault %d, not %.12g, %.12g and %d.\\n", i,
                (double)found.u, (double)found.u_limited, found.fault, wanted->u, wanted->u_limited, wanted->fault);
        }
    }
    (void)printf("%d of %d samples match.\\n", count - failures, count);
    return (failures == 0) ? 0 : 1;
}
"""


def self_test(layout: Layout, trial: Trial) -> str:
    found, exact = layout.found, Precision("double").literal
    for factor in _FACTORS:  # one may take a parameter out of the law's domain
        numbers = found.with_values({name: factor * own.value for name, own in found.parameters.items()})
        disturbed = _disturbed(found, trial.runs[-1], numbers)
        if not disturbed[-1][1].fault:
            break
    rows = [("GO_ON" if i else "START", own) for run in trial.runs for i, own in enumerate(run)] + disturbed
    lines = [
        f"    {{{action}, {layout.precision.literal(own.inputs)}, {', '.join(map(exact, own.outputs))}, {own.fault}}},"
        for action, own in rows
    ]
    about = comment(
        f"Replays {len(trial.runs) + 1} runs, and exits with 0 only if {layout.stem}.c gives the commands that Python "
        "gave. Build it with the compiler and the flags of the product:",
        f"cc -std=c99 {layout.stem}.c {layout.stem}_test.c -lm",
        f"The runs take {trial.taken} of the {trial.branches} ways through the controller's choices. "
        * bool(trial.branches)
        + "No trial reached the others, which may be impossible. " * (trial.taken < trial.branches)
        + "The last run has inputs that are not finite, and then changes every parameter.",
    )
    tolerance, changed = _TOLERANCES[layout.precision.name], initialiser(layout, numbers)
    return layout.fill(_TEST, about=about, tolerance=tolerance, changed=changed, rows="\n".join(lines))


def _disturbed(found: Description, run: list[Sample], numbers: Numbers) -> list[tuple[str, Sample]]:
    rows = [("GO_ON" if i else "START", own) for i, own in enumerate(run[:_BEFORE])]

    def add(action: str, inputs: np.ndarray, numbers: Numbers) -> None:
        rows.append((action, step(found, rows[-1][1].after, inputs, rows[-1][1].outputs, numbers)))

    for i in range(count := len(found.inputs)):
        add("GO_ON", np.where(np.arange(count) == i, (np.nan, np.inf, -np.inf)[i % 3], run[0].inputs), found.numbers)
    for i, own in enumerate(run[_BEFORE : _BEFORE + _AFTER]):
        add("GO_ON" if i else "CHANGE", own.inputs, numbers)
    return rows
