"""From a design for a whole platoon or ring to one vehicle's controller."""

import re
from typing import Any

import control as ct
import numpy as np

from .. import _checks
from .._checks import Array
from ..linear.delay_system import DelaySystem

_OUTPUT = re.compile(r"(v|gap)\[(\d+)\]")


def control_from(design: Any, plant: Any, vehicle: int) -> ct.StateSpace | DelaySystem:
    """A gain or a controller that was designed for `plant`, as the ``control=`` of one of its vehicles.

    ::

        u[vehicle] = −design·x        for a gain on the plant's states, as from ct.lqr
        u[vehicle] = design(y)        for a system that reads the plant's outputs, as from ct.h2syn

    The result reads the same speeds and gaps, by their places ahead of the vehicle or behind it; on a ring, by the
    shorter way round. So it still applies when the vehicles get a delay, a lag or a saturation.

    Parameters
    ----------
    design : array_like or linear system
        One row, or one output, in m/s². A system has an input for each of the plant's outputs, in their order, or
        for some of them, named as they are.
    plant : StateSpace or DelaySystem
        From `platoon` or `ring`, with all its outputs. For a gain, its speeds and gaps must tell its states.
    vehicle : int
        Its number among the plant's signals.

    Returns
    -------
    StateSpace or DelaySystem

    Examples
    --------
    >>> import control as ct, numpy as np, ctrlflow as cf
    >>> human = cf.OVM()
    >>> plant = cf.ring(human, 6, reduced=True, gap=15, controlled=[0])
    >>> gain = ct.lqr(plant[:, "u[0]"], plant.C.T @ plant.C, 1)[0]
    >>> assisted = human.replace(control=cf.control_from(gain, plant, 0))
    >>> [cf.ring_stability([first] + [human] * 5, gap=15).stable for first in (human, assisted)]
    [False, True]
    """
    labels = getattr(plant, "output_labels", [])
    if not labels or not all(map(_OUTPUT.fullmatch, labels)) or not {"v[0]", "v[1]"} & set(labels):
        raise TypeError(f"plant={plant!r:.60} has no vehicles' speeds and gaps. Pass cf.ring(...) or cf.platoon(...).")
    places = [int(label[2:-1]) for label in labels if label.startswith("v")]
    if _checks.count("vehicle", vehicle, at_least=0) not in places:
        raise ValueError(f"vehicle={vehicle} is not in the plant. Pass a number from {min(places)} to {max(places)}.")
    if not isinstance(design, ct.LTI):
        design = ct.ss([], [], [], -_on_outputs(design, plant), 0, inputs=labels)
    read = design.input_labels if set(design.input_labels) <= set(labels) else labels
    if design.noutputs != 1 or design.ninputs != len(read):
        raise ValueError(
            f"design has {design.ninputs} inputs and {design.noutputs} outputs. Give it one output, and the plant's "
            f"{len(labels)} outputs as inputs, or some of them by name."
        )
    ring = len(places) if 0 in places else 0
    inputs = [_as_seen(label, vehicle, ring) for label in read]
    if isinstance(design, DelaySystem):
        return DelaySystem(design, inputs=inputs, outputs="u")
    design = ct.ss(design) if isinstance(design, ct.TransferFunction) else design
    return ct.ss(
        design.A, design.B, design.C, design.D, design.dt, inputs=inputs, outputs="u", remove_useless_states=False
    )


def _on_outputs(gain: Any, plant: Any) -> Array:
    """The least gain on the outputs that gives this one on the states. On a reduced ring its gap gains add up to 0."""
    if not isinstance(plant, ct.StateSpace):
        raise TypeError("plant has delays, so no gain on states fits it. Design without them, and add them afterwards.")
    gain = _checks.vector("design", np.ravel(gain), plant.nstates)
    found = np.linalg.lstsq(plant.C.T, gain)[0]
    if not np.allclose(found @ plant.C, gain, rtol=0, atol=1e-9 * abs(gain).max()):
        raise ValueError(
            "design reads states that the speeds and the gaps don't tell, such as a lag's. Design on a plant without "
            "them, or pass a system that reads the plant's outputs, as from ct.h2syn."
        )
    return found[None]


def _as_seen(label: str, vehicle: int, ring: int) -> str:
    what, _, place = label[:-1].partition("[")
    ahead = vehicle - int(place)
    if ring:
        ahead = ring // 2 - (ring // 2 - ahead) % ring
    return f"{what}_{'ahead' if ahead > 0 else 'behind'}[{abs(ahead)}]" if ahead else what
