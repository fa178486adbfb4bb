"""Speed control by backstepping."""

import dataclasses
import functools
import math
from dataclasses import dataclass
from typing import Any

import control as ct
import numpy as np

from .. import _checks
from .._checks import Array
from .._fields import Replaceable, is_number, names, parameter
from . import inputs, tables
from .corridor import Corridor
from .history import Advance, no_limits
from .model import Freeway


@dataclass(frozen=True, eq=False)
class Backstepping(Replaceable):
    """The controller of Yang, Dong, Yang and Wang, which steers each section's speed to a target.

    With the error ξ = v − target, and f the next speed that its model of the road predicts (see `Freeway`)::

        η(n) = c_auxiliary·η(n−1),  from η(−1) = (1 − c_error)·ξ(0)
        u(n) = f(n) − target(n+1) − c_error·ξ(n) − η(n)

    Where the model is right and no limit acts, ξ(n+1) = c_error·ξ(n) + η(n). The law has no integral action:
    a model that is off by δ a step leaves an error of δ/(1 − c_error). It doesn't look after the density.

    Parameters
    ----------
    target_speed : float, array_like or callable
        In km/h: one number, one for each section, or an array ``[section, step]`` with a column for each of the
        steps 0 to ``steps``, where one row may stand for all. Or a function of the time in h, which returns one
        number or one for each section.
    c_error, c_auxiliary : float
        The poles of the speed error, each between −1 and 1.
    model : Freeway, optional
        The road that the controller believes in. By default the true one.
    command_limit : float or (float, float), optional
        The largest size of u, or its lowest and highest value, in km/h a step. A positive u slows traffic down.

    Examples
    --------
    >>> import ctrlflow as cf
    >>> control = cf.Backstepping(45, model=cf.Freeway(free_speed=90))
    >>> run = cf.simulate_freeway(cf.Freeway(), steps=480, initial_density=18, inflow=1500, control=control)
    >>> round(float(run.speed[0, -1]), 1)
    62.9
    """

    target_speed: Any = dataclasses.field(metadata={"unit": "km/h"})
    c_error: float = parameter(0.9)
    c_auxiliary: float = parameter(0.9)
    _: dataclasses.KW_ONLY
    model: Freeway | None = None
    command_limit: float | tuple[float, float] | None = dataclasses.field(default=None, metadata={"unit": "km/h"})

    def __post_init__(self) -> None:
        super().__post_init__()
        object.__setattr__(self, "target_speed", _target(self.target_speed))
        object.__setattr__(self, "command_limit", _command_limit(self.command_limit))
        for name in ("c_error", "c_auxiliary"):
            if abs(getattr(self, name)) >= 1:
                raise ValueError(
                    f"{name}={getattr(self, name):g} has a size of 1 or more, so no section's speed error would die "
                    "out. Pass a gain between -1 and 1, such as 0.9."
                )
        if self.model is not None and not isinstance(self.model, Freeway):
            raise TypeError(f"model={self.model!r:.80} is not a Freeway. Pass one, or None for the true road.")

    def _key(self) -> tuple[Any, ...]:
        values = (getattr(self, name) for name in names(self))
        return tuple((value.shape, value.tobytes()) if isinstance(value, np.ndarray) else value for value in values)

    def __eq__(self, other: object) -> bool:
        return self._key() == other._key() if isinstance(other, Backstepping) else NotImplemented

    def __hash__(self) -> int:
        return hash(self._key())

    def nlsys(self, freeway: Freeway, *, name: str | None = None) -> ct.NonlinearIOSystem:
        """The controller, for ``ct.interconnect`` with ``freeway.nlsys(controlled=True)``.

        Parameters
        ----------
        freeway : Freeway
            The road to control.
        name : str, optional
            The system's name.

        Returns
        -------
        ct.NonlinearIOSystem
            Discrete, with time in h, from ``density[i]`` and ``speed[i]`` to ``command[i]``. Its states are
            ``auxiliary[i]`` and ``started``. Start them at 0, and the first step sets η from the speeds that it
            reads. ``started`` is 1 from then on, so set it to 1 for ``ct.linearize``.

        Examples
        --------
        >>> import ctrlflow as cf
        >>> cf.Backstepping(45).nlsys(cf.Freeway(lengths=[0.5, 0.5])).state_labels
        ['auxiliary[0]', 'auxiliary[1]', 'started']
        """
        from . import kernel

        _require_freeway(freeway)
        model, gains, limits = self._road(freeway), self._gains(), no_limits()
        n, signals = len(freeway.lengths), freeway._section_labels("density", "speed")
        table = None if callable(self.target_speed) else self._table(freeway)

        def target(step: int) -> Array:
            if table is not None:
                return table[min(step, len(table) - 1)]
            row = inputs.by_section("target_speed(t)", self.target_speed(step * freeway.time_step), n)
            inputs.check_speeds("target_speed", row[None], freeway, step)
            return row

        def respond(t: float, x: Array, u: Array) -> tuple[Array, Array]:
            step, sensed, state = round(t / freeway.time_step), np.array(u, dtype=float), np.array(x, dtype=float)
            if state.shape != (n + 1,) or sensed.shape != (2 * n,):
                raise ValueError(
                    f"Backstepping got {state.size} states and {sensed.size} inputs. Pass {n + 1} and {2 * n}."
                )
            if bad := inputs.first_outside(sensed):
                raise ValueError(f"Backstepping read {signals[bad[0]]}={sensed[bad]:g}. Feed it values of 0 or more.")
            if table is not None and np.ndim(self.target_speed) == 2 and not 0 <= step < len(table):
                raise ValueError(f"target_speed covers steps 0 to {len(table) - 1}, not {step}. Pass more columns.")
            command, started = np.empty(n), bool(state[n] > 0.5)
            kernel.backstep(model, gains, sensed, target(step), target(step + 1), started, state, command, limits, 0)
            state[n] = 1
            return state, command

        return ct.nlsys(
            lambda t, x, u, params: respond(t, x, u)[0],
            lambda t, x, u, params: respond(t, x, u)[1],
            inputs=signals,
            outputs=freeway._section_labels("command"),
            states=[*freeway._section_labels("auxiliary"), "started"],
            dt=freeway.time_step,
            name=name,
        )

    def _advance(self, road: Corridor, times: Array) -> Advance:
        from . import kernel

        freeway = _require_freeway(road)
        law = self._road(freeway), self._gains(), self._targets(freeway, times), np.zeros(len(freeway.lengths))
        return functools.partial(kernel.advance_backstepping, freeway._table(), *law)

    def _gains(self) -> tables.Gains:
        limit = math.inf if self.command_limit is None else self.command_limit
        lowest, highest = limit if isinstance(limit, tuple) else (-limit, limit)
        return tables.Gains(float(self.c_error), float(self.c_auxiliary), lowest, highest)

    def _road(self, freeway: Freeway) -> tables.Road:
        """The road that the controller believes in, when it drives `freeway`."""
        model = self.model or freeway
        if len(model.lengths) != len(freeway.lengths):
            raise ValueError(
                f"The controller's model has {len(model.lengths)} sections, but the freeway has "
                f"{len(freeway.lengths)}. Build the model with freeway.replace(...)."
            )
        if not math.isclose(model.time_step, freeway.time_step, rel_tol=1e-9):
            raise ValueError(
                f"The controller's model has time_step={model.time_step:g} h, but the freeway has "
                f"{freeway.time_step:g} h. Build the model with freeway.replace(...)."
            )
        return model._table()

    def _table(self, freeway: Freeway) -> Array:
        """A target that is no function as ``[step, section]``, with one row if it is constant."""
        n, target = len(freeway.lengths), self.target_speed
        if np.ndim(target) < 2:
            row = inputs.by_section("target_speed", target, n)
            inputs.check_speeds("target_speed", row, freeway)
            return row[None]
        if len(target) not in (1, n):
            raise ValueError(
                f"target_speed has shape {target.shape}, but the freeway has {n} sections, 0 to {n - 1}. "
                "Pass [section, step], with a row for each section or one for all."
            )
        table = np.array(np.broadcast_to(target.T, (target.shape[1], n)), order="C")
        inputs.check_speeds("target_speed", table, freeway)
        return table

    def _targets(self, freeway: Freeway, times: Array) -> Array:
        """The target of a run as ``[step, section]``, with one row if it is constant."""
        n, target = len(freeway.lengths), self.target_speed
        if callable(target):
            table = np.empty((len(times), n))
            inputs.sample(target, times, lambda row: inputs.by_section("target_speed(t)", row, n), table)
            inputs.check_speeds("target_speed", table, freeway)
            return table
        if np.ndim(target) == 2 and target.shape[1] != len(times):
            raise ValueError(
                f"target_speed has shape {target.shape}. Pass [section, step] with {len(times)} columns, for steps "
                f"0 to {len(times) - 1}: each command aims at the next step's target."
            )
        return self._table(freeway)


def _require_freeway(freeway: Any) -> Freeway:
    if not isinstance(freeway, Freeway):
        raise TypeError(
            f"freeway={freeway!r:.60} is not a Freeway, and Backstepping needs to command every section's speed. "
            "Pass one, such as cf.Freeway(). For a Metanet, use cf.Alinea() or cf.FreewayMPC()."
        )
    return freeway


def _target(value: Any) -> Any:
    """A target that its owner can't change afterwards."""
    if callable(value):
        return value
    target = inputs.floats("target_speed", value)
    if target.ndim > 2 or not target.size:
        raise ValueError(
            f"target_speed has shape {target.shape}. Pass one number, one for each section, or [section, step]."
        )
    if target.ndim == 0:
        return _checks.number("target_speed", target, at_least=0)
    if bad := inputs.first_outside(target):
        raise ValueError(f"target_speed is {target[bad]:g} km/h in section {bad[0]}. Pass finite speeds of 0 or more.")
    target.flags.writeable = False
    return target if target.ndim == 2 else tuple(target.tolist())


def _command_limit(value: Any) -> float | tuple[float, float] | None:
    if value is None:
        return None
    if is_number(value):
        return _checks.number("command_limit", value, at_least=0)
    pair = inputs.floats("command_limit", value)
    if pair.shape != (2,) or not pair[0] <= 0 <= pair[1]:
        raise ValueError(
            f"command_limit={value!r:.80} is not a range that holds 0. Pass a size, or a pair such as (0, 20)."
        )
    return float(pair[0]), float(pair[1])
