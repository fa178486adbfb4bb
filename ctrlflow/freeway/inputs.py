"""Read what users give by section and over time. Each error names the section, counted from 0."""

import math
import numbers
from collections.abc import Callable, Collection, Mapping
from typing import Any

import numpy as np

from .. import _checks
from .._checks import Array
from .._display import progress
from .corridor import Corridor, seconds_hint

LONGEST_SECTION = 50.0  # km: anything longer was given in metres
LONGEST_PERIOD = 0.5  # h: anything longer was given in seconds


def floats(name: str, values: Any) -> Array:
    """`values` as a new float array of any shape."""
    try:
        given = np.asarray(values)
        if given.dtype.kind in "iuf":
            return given.astype(float)
    except ValueError:
        pass
    raise TypeError(f"{name}={values!r:.80} is not a number or an array of numbers. Pass real numbers.")


def by_section(name: str, values: Any, sections: int) -> Array:
    result = floats(name, values)
    if result.ndim == 0:
        return np.full(sections, result)
    if result.shape != (sections,):
        raise ValueError(
            f"{name} has shape {result.shape}, but the freeway has {sections} sections, 0 to {sections - 1}. "
            "Pass one number for each section, or one for all."
        )
    return result


def first_outside(values: Array, highest: Any = np.inf) -> tuple[int, ...] | None:
    """The index of the first value that is not a finite number from 0 to `highest`."""
    good = (values >= 0) & (values <= highest) & np.isfinite(values)
    return None if good.all() else tuple(int(i) for i in np.unravel_index(np.argmin(good), good.shape))


def check_densities(name: str, density: Array, freeway: Corridor) -> None:
    if bad := first_outside(density, freeway.jam_density):
        raise ValueError(
            f"{name} is {density[bad]:g} veh/km in section {bad[0]}, outside 0 to the jam density of "
            f"{freeway.jam_density:g}. Pass a density for one lane within that range, or raise jam_density."
        )


def check_speeds(name: str, speed: Array, freeway: Corridor, first_step: int = 0) -> None:
    """`speed` is by section, or ``[step, section]``."""
    top = np.array(freeway.lengths) / freeway.time_step
    if bad := first_outside(speed, top):
        when = f" at step {first_step + bad[0]}" if speed.ndim == 2 else ""
        raise ValueError(
            f"{name} is {speed[bad]:g} km/h in section {bad[-1]}{when}. Pass a speed from 0 to {top[bad[-1]]:g} km/h, "
            "at which a car crosses that whole section in one time step. For more, shorten time_step."
        )


def check_demands(demands: Array, freeway: Corridor, first_step: int = 0) -> None:
    """`demands` is ``[step, flow]``."""
    if bad := first_outside(demands):
        name, section = freeway._demand_labels()[bad[1]], (0, *freeway.on_ramps, *freeway.off_ramps)[bad[1]]
        raise ValueError(
            f"{name} is {demands[bad]:g} veh/h at step {first_step + bad[0]}, in section {section}. Pass a finite "
            "flow of 0 or more: vehicles come by inflow and on_ramp_flow, and leave by off_ramp_flow."
        )


def check_commands(command: Array, freeway: Corridor, step: int) -> None:
    if not np.isfinite(command).all():
        bad = np.argmin(np.isfinite(command))
        name, section = freeway._commands()[bad]
        raise ValueError(
            f"The {name} for section {section} is {command[bad]} at step {step}. Have the controller give "
            "finite commands: look for an unstable state, or a division by a speed or density of 0."
        )


def period_in_steps(name: str, period: float, freeway: Corridor) -> int:
    steps = round(period / freeway.time_step)
    if period > LONGEST_PERIOD:
        raise ValueError(
            f"{name}={period:g} h is too long for a controller.{seconds_hint(name, period)} Pass at most "
            f"{LONGEST_PERIOD:g} h, such as {name}=freeway.time_step."
        )
    if steps < 1 or not math.isclose(period, steps * freeway.time_step, rel_tol=1e-9):
        raise ValueError(
            f"The controller has {name}={period:g} h, but the freeway's time_step is {freeway.time_step:g} h. "
            f"Pass a whole number of steps, such as {name}={max(steps, 1)} * freeway.time_step."
        )
    return steps


def section_lengths(values: Any) -> tuple[float, ...]:
    lengths = floats("lengths", values)
    if lengths.ndim != 1 or not lengths.size:
        raise ValueError(f"lengths={values!r:.80} is not a list of sections. Pass one length for each: [0.5] * 12.")
    good = (lengths > 0) & (lengths <= LONGEST_SECTION)
    if not good.all():
        section = np.argmin(good)
        hint = " It looks like metres: divide by 1000." if lengths[section] > LONGEST_SECTION else ""
        raise ValueError(
            f"Section {section} has a length of {lengths[section]:g} km.{hint} "
            f"Pass lengths above 0 and up to {LONGEST_SECTION:g} km."
        )
    return tuple(lengths.tolist())


def sections_of(name: str, values: Any, sections: int) -> tuple[int, ...]:
    if isinstance(values, Mapping) or not np.iterable(values):
        raise TypeError(
            f"{name}={values!r:.80} is not a list of sections. Pass one such as [3], and give controllers and the "
            "ramps' flows to simulate_freeway."
        )
    seen: set[int] = set()
    for section in values:
        if isinstance(section, bool) or not isinstance(section, numbers.Integral) or not 0 <= int(section) < sections:
            raise ValueError(f"{name} names section {section!r}. Pass whole numbers from 0 to {sections - 1}, or none.")
        if section in seen:
            raise ValueError(f"{name} names section {section} twice. A section has room for one, so pass it once.")
        seen.add(int(section))
    return tuple(sorted(seen))


def numbers_at(name: str, values: Any, what: str, **limits: float) -> dict[Any, float]:
    """A checked copy of ``{section: number}``, where each number is a `what`."""
    if not isinstance(values, Mapping):
        raise TypeError(f"{name}={values!r:.80} is not a dict. Pass {{section: {what}}}, or {{}} for none.")
    return {key: _checks.number(f"{name}[{key!r}]", value, **limits) for key, value in values.items()}


def in_order(name: str, values: Mapping[int, float], sections: Collection[int], default: float) -> Array:
    """The value for each of `sections`, which are those that have a ramp, or a sign."""
    if extra := values.keys() - set(sections):
        raise ValueError(
            f"{name} names section {extra.pop()!r}, but on this road it applies to sections {list(sections)}. "
            "Pass only those."
        )
    return np.array([values.get(section, default) for section in sections], dtype=float)


def sample(function: Callable[[float], Any], times: Array, read: Callable[[Any], Any], out: Array) -> Array:
    """Fill `out` with a user's function of time, one row for each of `times`."""
    with progress(len(times), "Reading a function of time", "step") as bar:
        for step, time in enumerate(times):
            try:
                out[step] = read(function(float(time)))
            except Exception as error:
                error.add_note(f"Raised at step {step}, t={time:g} h.")
                raise
            bar.update()
    return out


def _flow(name: str, flow: Any, section: int, times: Array) -> Array:
    if callable(flow):
        return sample(flow, times, lambda value: _checks.number(f"{name}(t)", value), np.empty(len(times)))
    result = floats(name, flow)
    if result.ndim and result.shape != times.shape:
        raise ValueError(
            f"{name}, in section {section}, has shape {result.shape}, but the run has {len(times)} steps. "
            "Pass one flow for each step, one for all, or a function of the time in h."
        )
    return result


def _ramp_flows(kind: str, flows: Any, ramps: Collection[int]) -> list[Any]:
    name, flows = f"{kind}_flow", {} if flows is None else flows
    if not isinstance(flows, Mapping):
        raise TypeError(f"{name}={flows!r:.80} is not a dict. Pass {{section: flow}}, such as {{3: 400}}.")
    if extra := flows.keys() - set(ramps):
        raise ValueError(
            f"{name} names section {extra.pop()!r}, but the freeway's {kind}s are in sections {list(ramps)}. "
            f"Add it with freeway.replace({kind}s=...), or leave it out."
        )
    if missing := set(ramps) - flows.keys():
        section = min(missing)
        raise ValueError(f"{name} has no flow for the ramp in section {section}. Pass one, or {{{section}: 0}}.")
    return [flows[section] for section in ramps]


def demands(freeway: Corridor, times: Array, inflow: Any, on_ramp_flow: Any, off_ramp_flow: Any) -> Array:
    """The inflow and the ramps' flows as ``[step, flow]``."""
    on, off = freeway.on_ramps, freeway._off_ramps_with_flows()
    if off_ramp_flow and freeway.off_ramps and not off:
        raise ValueError(
            f"off_ramp_flow={off_ramp_flow!r:.80}, but this road's off-ramps take shares of the passing traffic. "
            "Leave it out, and set the shares with freeway.replace(off_ramps={section: share})."
        )
    flows = [inflow, *_ramp_flows("on_ramp", on_ramp_flow, on), *_ramp_flows("off_ramp", off_ramp_flow, off)]
    result = np.empty((len(times), len(flows)))
    for column, (name, flow, section) in enumerate(zip(freeway._demand_labels(), flows, (0, *on, *off))):
        result[:, column] = _flow(name, flow, section, times)
    check_demands(result, freeway)
    return result
