"""What lies between a command and the speed, over one step of a simulator that knows none of it."""

import numpy as np

from .._checks import Array
from ..linear.sampling import split_delay
from ..wiring.graph import store
from ..wiring.graph.nodes import Node
from ..wiring.signals import PREVIOUS, USUAL, Tap, steady_value
from ..wiring.stages.base import Linear
from ..wiring.stages.drivetrain import DrivetrainStage
from ..wiring.stages.saturation import Saturation
from .algebra import Algebra, mask
from .description import Description, graph_for
from .motion import MAX_SUBSTEPS, Motion, rows_of

SIGNALS = (*USUAL, Tap("position"), Tap("time"))  # all that a drivetrain may read here
_SUBSTEP_ERROR = 1e-5  # of a state in one step, which is far less than holding the acceleration over that step costs


class Plant:
    """It takes the command after the saturation. The gap and the leader's speed are held over a step."""

    def __init__(self, found: Description, step: float):
        self.algebra = algebra = Algebra()
        self.name, self.stages = found.name, [own for own in found.chain.plant if not isinstance(own, Saturation)]
        self.command, self.signals = algebra.variable(), [algebra.variable() for _ in SIGNALS]
        self._rates: dict[Node, Node] = {}
        self.acceleration = self.command
        for stage in self.stages:
            states = [algebra.variable() for _ in range(stage.order)]
            self.acceleration, *rates = self._respond(stage, states)
            self._rates |= zip(states, rates)
        self.states = list(self._rates)
        _, speed, _, position, time = self.signals
        read = mask([self.acceleration, *self._rates.values()])
        self._rates[speed] = self.acceleration
        self._rates |= {x: rate for x, rate in ((position, speed), (time, algebra.one)) if x.inputs & read}
        # A delay that is no whole number of steps cuts each step in two, with the older command first.
        self.late, rest = (x.item() for x in split_delay(found.chain.delay, step))
        self.times = np.append(np.zeros(self.late), [step - rest, rest])  # for which the command of each age acts
        flow = found.rests.nominal
        signals = np.array([[steady_value(tap, flow.gap, flow.speed, {})] for tap in SIGNALS])
        nominal = dict(
            zip([*self.signals, *self.states, self.command], [*signals[:, 0], *self.start(signals)[:, 0], 0.0])
        )
        parts = reversed([*enumerate(self.times)])
        self._parts = [(age, Motion(algebra, self._rates, length, nominal, {})) for age, length in parts if length]
        if not all(motion.choose_substeps(nominal, {}, _SUBSTEP_ERROR) for _, motion in self._parts):
            raise ValueError(
                f"{self.name}'s drivetrain is too quick for {MAX_SUBSTEPS} substeps of {step:g} s. Start SUMO with a "
                "shorter --step-length."
            )

    def _respond(self, stage: object, states: list[Node]) -> list[Node]:
        algebra = self.algebra
        if isinstance(stage, Linear):
            *rates, output = (algebra.total(row, [*states, self.acceleration]) for row in stage.system.table)
            return [output, *rates]
        assert isinstance(stage, DrivetrainStage)
        owner, given = stage.equation_owner, {PREVIOUS: self.acceleration, **dict(zip(SIGNALS, self.signals))}
        if others := [tap for tap in stage.taps if tap not in given]:
            late = f", {others[0].delay:g} s late" * bool(others[0].delay)
            raise ValueError(
                f"{self.name}'s drivetrain reads {others[0]}{late}. In SUMO it has only its command, its speed, its "
                "position and the time, as they are now. Move a delay to the law's delay=, or simulate it in ctrlflow."
            )

        def filled_in(node: Node) -> Node | None:
            return algebra.node(getattr(owner, node.label)) if node.fields and not node.arguments else None

        traced, point = graph_for(owner, stage.equation).functions, [*(given[tap] for tap in stage.taps), *states]
        store.check(owner, list(stage.equation.scattered_point()), {})
        return [algebra.graft(own, point, filled_in)[0] for own in traced[: 1 + stage.order]]

    def start(self, signals: Array) -> Array:
        """The states that hold each vehicle's speed."""
        given, last = dict(zip(SIGNALS, signals)) | {PREVIOUS: np.zeros(signals.shape[1])}, self.stages[-1]
        if isinstance(last, DrivetrainStage):
            given[PREVIOUS] = last.holding_command(np.array([given[tap] for tap in last.taps]))
        starts = (np.array([given[tap] for tap in stage.taps]) for stage in self.stages)
        return np.vstack([stage.at_rest(own, 0 * own)[0] for stage, own in zip(self.stages, starts)])

    def move(self, states: Array, signals: Array, commands: Array) -> tuple[Array, Array, Array]:
        """The states after a step, what it adds to the speed, and the acceleration at its end.

        `commands` are by their age in steps.
        """
        point = dict(zip(self.signals, signals)) | dict(zip(self.states, states))
        for age, motion in self._parts:
            point[self.command] = commands[age]
            point |= {x: point[x] + change for x, change in zip(motion.states, motion.move(point, {}))}
        (last,) = self.algebra.values([self.acceleration], point, {})
        return rows_of([point[x] for x in self.states], signals.shape[1:]), point[self.signals[1]] - signals[1], last
