"""The base of every following law."""

import dataclasses
import inspect
import warnings
from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any, ClassVar, Self, cast

import control as ct
import numpy as np

from .. import _checks, _fields
from .._fields import parameter
from ..linear.delay_system import DelaySystem
from ..wiring import switching
from ..wiring.drivetrains import Drivetrain, drivetrain_of
from ..wiring.forms import systems
from ..wiring.forms.linearisation import LinearVehicle, linearise, operating_point
from ..wiring.forms.nonlinear import nonlinear_system
from ..wiring.graph.stand_ins import is_stand_in
from ..wiring.graph.store import traces_once
from ..wiring.signature import equation_of
from ..wiring.stages import control as controllers
from ..wiring.stages.chain import stage_names
from ..wiring.stages.drivetrain import validate_drivetrain
from ..wiring.stages.saturation import read_saturation
from ..wiring.uniform.equilibrium import Equilibrium, equilibrium
from . import names


@dataclass(frozen=True, kw_only=True)
class Law(_fields.Checked):
    """A follower. Subclass it as a frozen, keyword-only dataclass, and write `acceleration`.

    ::

        signals → law, with its states, + control → sample and hold → delay → saturation → lag → drivetrain → speed

    `acceleration` takes the gap and two speeds. Further arguments declare what else it reads and keeps, with `signal`
    and `state`.

    Parameters
    ----------
    control : Washout, SpeedFeedback or python-control system, optional
        Adds to the command. A system, which may be a `DelaySystem`, has one output. Its inputs are named from
        ``gap``, ``v``, ``a`` and ``u``; ``v_lead``, ``a_lead`` and ``u_lead``; and ``gap_ahead[k]``, ``v_ahead[k]``,
        ``a_ahead[k]`` and ``u_ahead[k]``, or the same with ``behind``. It sees deviations from the uniform flow,
        and knows no time gap: for your own feedback on the spacing error, use `SpacingControl`.
    period : float, optional
        The time between samples of the command, in s. A continuous controller is discretised with it,
        by a zero-order hold.
    delay : float
        The time until a command acts, in s.
    saturation : (float, float), optional
        The lowest and highest acceleration, in m/s², on either side of zero.
    lag : float
        The time constant with which the acceleration follows the command, in s.
    drivetrain : Drivetrain, python-control system or DelaySystem, optional
        Continuous, from the command, after the lag, to the acceleration. A nonlinear system takes the command itself,
        not its deviation, and the speed too if it has an input ``v``.

    Examples
    --------
    >>> from dataclasses import dataclass
    >>> import numpy as np, ctrlflow as cf
    >>> @dataclass(frozen=True, kw_only=True)
    ... class CosinePolicy(cf.Law):
    ...     alpha: float = 0.6
    ...     beta: float = 0.9
    ...
    ...     def acceleration(self, gap, speed, lead_speed):
    ...         wanted = 15 * (1 - np.cos(np.pi * (gap - 5) / 30))
    ...         return self.alpha * (wanted - speed) + self.beta * (lead_speed - speed)
    >>> cf.string_stability(CosinePolicy(beta=1.5).linearize(gap=20)).stable
    True
    """

    control: Any = None
    period: float | None = parameter(None, unit="s", above=0)
    delay: float = parameter(0, unit="s", at_least=0)
    saturation: tuple[float, float] | None = None
    lag: float = parameter(0, unit="s", at_least=0)
    drivetrain: Any = dataclasses.field(default=None, metadata={"is_stage": True})

    _equation_method = "acceleration"
    _can_reverse = True
    _system_fields = cast(tuple[str, ...], ())  # its own fields that may hold a python-control system
    _kept_from_systems = cast(tuple[str, ...], ())  # what it works out from those, and keeps

    def __new__(cls, *args: Any, **given: Any) -> Self:
        if cls.acceleration is Law.acceleration:
            raise TypeError(
                f"{cls.__name__} has no equation. Subclass Law and define acceleration(self, gap, speed, lead_speed)."
            )
        if "__dataclass_fields__" not in vars(cls) and inspect.get_annotations(cls) == {"drivetrain": ClassVar}:
            dataclass(frozen=True, kw_only=True)(cls)
        _fields.require_dataclass(cls)
        return super().__new__(cls, *args, **given)

    def __init_subclass__(cls) -> None:
        super().__init_subclass__()
        if "__repr__" not in vars(cls):  # or the dataclass decorator would write its own
            cls.__repr__ = cls.__repr__  # type: ignore[method-assign]
        # A method or a constant of the user's that is called drivetrain takes the stage's place, as a field does.
        owner = next((base for base in cls.__mro__ if base is not Law and "drivetrain" in vars(base)), None)
        is_new = owner is cls or (owner is not None and not issubclass(owner, Law))
        if is_new and not any("drivetrain" in inspect.get_annotations(base) for base in (cls, owner or cls)):
            cls.drivetrain = vars(owner)["drivetrain"]
            cls.__annotations__ = {**inspect.get_annotations(cls), "drivetrain": ClassVar}

    def __repr__(self) -> str:
        """The law's own fields, then the stages that are switched on."""
        staged = stage_names(self)
        fields = (field for field in dataclasses.fields(self) if field.repr and not _fields.is_unset(self, field))
        shown = [field.name for field in fields if field.name not in staged]
        shown += [name for name in staged if getattr(self, name) not in (None, 0)]
        return f"{type(self).__name__}({', '.join(f'{name}={_in_a_line(getattr(self, name))}' for name in shown)})"

    def __post_init__(self) -> None:
        if is_stand_in(self):  # a map traces a subclass's own checks, and varies only numbers
            if not within_limits(self, vars(self)):
                raise ValueError("A field is outside its limits.")
            return
        equation = equation_of(self)
        _fields.validate(self, but=equation.fields("ahead"))  # which may be math.inf
        equation.validate(self)
        controllers.validate(self.control, self.period)
        if self.saturation is not None:
            object.__setattr__(self, "saturation", read_saturation(self.saturation))
        if drivetrain_of(self) is not None:
            validate_drivetrain(self.drivetrain, self.period)
        elif isinstance(inspect.getattr_static(self, "drivetrain"), ct.LTI):
            warnings.warn(
                f"{type(self).__name__} defines drivetrain itself, so that system is not a stage of the vehicle. For "
                "the stage, take it out of the class and pass drivetrain= instead.",
                stacklevel=3,
            )

    def acceleration(self, gap: float, speed: float, lead_speed: float) -> float:
        """The acceleration that the law asks for, in m/s², given the gap in m and the speeds in m/s."""
        raise NotImplementedError

    def _idle_fields(self) -> tuple[str, ...]:
        """Those that have no effect, given the others. A fit leaves them alone."""
        return ()

    def replace(self, **changes: Any) -> Self:
        """A copy with some fields changed. Maps, ranges, tuning and fits take the same names.

        The fields of a `PID`, a `Washout`, a `SpeedFeedback` or a `Drivetrain` are reached by name too. Where the law
        has a field of the same name, the name means the law's, and ``"drivetrain.mass"`` means the drivetrain's.

        ``"drivetrain.gain"``, ``"control.gain"``, ``"feedback.gain"`` and ``"feedforward.gain"`` multiply that part
        as it is now, unless it has a field called gain. For a nonlinear drivetrain, that is its command.

        Examples
        --------
        >>> import ctrlflow as cf
        >>> cf.OVM(control=cf.Washout(-8, 4)).replace(beta=3).control
        Washout(alpha=-8, beta=3)
        >>> cf.SpacingControl(feedback=0.2, time_gap=1).replace(**{"feedback.gain": 2}).feedback
        0.4
        """
        own = _fields.names(self)
        law = dataclasses.replace(self, **{k: v for k, v in changes.items() if k in own})
        rest = {k: v for k, v in changes.items() if k not in own}
        return names.with_parts_changed(law, rest) if rest else law

    def equilibrium(self, *, gap: float | None = None, speed: float | None = None) -> Equilibrium:
        """The uniform flow at a gap in m, or at a speed in m/s: acceleration(gap, speed, speed) = 0.

        With a nonlinear drivetrain, the law gives the command that holds the speed instead of 0. Every state is at
        rest there. Of several flows, it is the lowest that the law restores. A law that is content with any gap takes
        both arguments; given one, it assumes a time gap of 2 s, and a gap of at least 2 m. Where the flow doesn't fix
        a state, a warning names it. The signals ``"time"`` and ``"position"`` are taken as 0.

        Examples
        --------
        >>> import ctrlflow as cf
        >>> round(cf.OVM().equilibrium(gap=15).speed, 4)
        4.9753
        """
        if switching.switches(self) and (gap, speed) != (None, None):
            return Equilibrium(*switching.staircase_of(self).flow(type(self).__name__, gap, speed))
        return equilibrium(self, gap, speed)

    @traces_once
    def _linearised(self, gap: float | None, speed: float | None) -> LinearVehicle:
        return linearise(self, operating_point(self, gap, speed))

    def linearize(
        self, *, gap: float | None = None, speed: float | None = None, name: str | None = None
    ) -> ct.StateSpace | DelaySystem:
        """The map G from ``v_lead`` to ``v``, about the uniform flow at a gap in m or a speed in m/s.

        A linear law needs no operating point. Saturation plays no part. A law that reads past its leader has no such
        map: pass the law itself to the verdicts.

        Returns
        -------
        StateSpace or DelaySystem
            Discrete where there is a `period`; a `DelaySystem` where a continuous law has a delay. A law
            that samples its gap, or hears its leader's command, is taken to follow a like vehicle.

        Examples
        --------
        >>> import ctrlflow as cf
        >>> cf.OVM().linearize(gap=15).poles().round(3)
        array([-0.5+0.866j, -0.5-0.866j])
        """
        return systems.follower(self._linearised(gap, speed), type(self).__name__, name)

    def plant(
        self, *, gap: float | None = None, speed: float | None = None, name: str | None = None
    ) -> ct.StateSpace | DelaySystem:
        """The law without its controller, from (``v_lead``, ``u``) to (``v``, ``gap``).

        ``u`` adds to the command, in m/s², where `control` does. The arguments and the type of the result
        are those of `linearize`. It is the first follower of a platoon, so every signal from ahead is the leader's.

        Examples
        --------
        >>> import ctrlflow as cf
        >>> cf.OVM().plant(gap=15).dcgain().round(9) + 0
        array([[ 1.,  0.],
               [ 1., -1.]])
        """
        return systems.plant(self._linearised(gap, speed), name)

    def loop(
        self, *, gap: float | None = None, speed: float | None = None, name: str | None = None
    ) -> ct.TransferFunction | ct.StateSpace | DelaySystem:
        """The open loop L of law and controller, broken at the command. The follower's poles solve 1 + L = 0.

        The arguments are those of `linearize`. A law that listens to a vehicle behind has no loop of its own: pass it
        to `margins`, with ``behind=``. A window of its own commands, as in a predictor, stays inside the controller.

        Returns
        -------
        TransferFunction, StateSpace or DelaySystem
            A discrete ``StateSpace`` where there is a `period`; a `DelaySystem` where a continuous law has a
            `delay`; otherwise a ``TransferFunction``, whose integrators ``ct.margin`` keeps exact.

        Examples
        --------
        >>> import control as ct, ctrlflow as cf
        >>> print(ct.margin(cf.OVM().loop(gap=15))[1].round(1))
        51.8
        """
        return systems.loop(self._linearised(gap, speed), name)

    def nlsys(
        self, *, gap: float | None = None, speed: float | None = None, name: str | None = None
    ) -> ct.NonlinearIOSystem:
        """The nonlinear follower, from ``v_lead`` to ``v`` and ``gap``, in absolute values.

        Its states are ``v``, ``gap``, ``a`` where there is a lag, and then the drivetrain's, the law's and the
        controller's, and last the ``position`` if it is read. Each other signal that it hears is a further input. Pass
        the uniform flow, as `gap` or `speed`, where the controller has a gain at zero frequency. A law with any
        period, delay or window is refused.

        Examples
        --------
        >>> import control as ct, ctrlflow as cf
        >>> run = ct.input_output_response(cf.OVM().nlsys(), [0, 60], 3.0, [5.0, 15.0])
        >>> print(run.outputs[0, -1].round(1))
        3.0
        """
        flow = None if gap is None and speed is None else self.equilibrium(gap=gap, speed=speed)
        return nonlinear_system(self, flow, name)

    def __getstate__(self) -> dict[str, Any]:
        kept = {name: x for name, x in vars(self).items() if name not in self._kept_from_systems}
        packed = (*stage_names(self), *self._system_fields)
        return {name: _pack(x) if name in packed else x for name, x in kept.items()}

    def __setstate__(self, state: dict[str, Any]) -> None:
        options = (field for field in dataclasses.fields(self) if field.metadata.get("is_option"))
        vars(self).update({field.name: field.default for field in options} | state)  # it may be from before they came
        for name in {*stage_names(self), *self._system_fields} & state.keys() - {"saturation"}:
            if isinstance(packed := state[name], tuple):
                vars(self)[name] = ct.StateSpace(*packed[0], **packed[1])


def within_limits(law: Law, values: Mapping[str, Any]) -> Any:
    """Where `Law` accepts these values of its numeric fields. They are arrays, or traced numbers."""
    equation, valid = equation_of(law), _fields.within_limits(law, values)
    for name, value in values.items():
        if isinstance(value, np.ndarray | float | int):
            if name in equation.fields("delay", "wait", "window"):
                valid &= value >= 0
            if name in equation.fields("delivery"):
                valid &= (value == 1) | ((value > 0) & (value < 1) & (values.get("period", law.period) is not None))
    return valid


def _in_a_line(value: Any) -> str:
    """python-control's systems take many lines."""
    if isinstance(value, ct.TransferFunction) and value.issiso():
        num, den = (", ".join(f"{x:.6g}" for x in part[0][0]) for part in (value.num, value.den))
        period = f", {value.dt}" if value.dt else ""
        named = "" if value.input_labels == ["u[0]"] else f", inputs={value.input_labels[0]!r}"
        return f"tf([{num}], [{den}]{period}{named})"
    if isinstance(value, ct.StateSpace):
        return f"<StateSpace: {value.input_labels} -> {value.output_labels}, {value.nstates} states>"
    if isinstance(value, Drivetrain) and value._gain != 1:
        return f"{value._gain:g} * {value!r}"
    if isinstance(value, ct.NonlinearIOSystem):
        return f"<NonlinearIOSystem: {value.input_labels} -> {value.output_labels}, {value.nstates or 0} states>"
    return repr(value)


def _pack(stage: Any) -> Any:
    """python-control's state-space models don't pickle, but their matrices do."""
    if not isinstance(stage, ct.StateSpace):
        return stage
    signals = {"inputs": stage.input_labels, "outputs": stage.output_labels, "states": stage.state_labels}
    return (stage.A, stage.B, stage.C, stage.D, stage.dt), {"name": stage.name, **signals}


def require_laws(given: Any, n: Any) -> tuple[list[Law], int]:
    """One law with a number of vehicles, or a list of laws: as a list, and how often it repeats."""
    items, repeats = _checks.one_or_many("law", given, n)
    return [require_law(item, f"law[{i}]" if len(items) > 1 else "law") for i, item in enumerate(items)], repeats


def require_law(law: Any, name: str = "law") -> Law:
    if isinstance(law, type) and issubclass(law, Law):
        raise TypeError(f"{name} is the class {law.__name__}. Pass an instance: {law.__name__}(...).")
    if not isinstance(law, Law):
        remedy = " To run a linear system, use cf.platoon or cf.ring." if isinstance(law, ct.LTI) else ""
        raise TypeError(f"{name} is a {type(law).__name__}. Pass a law, such as cf.OVM().{remedy}")
    return law
