"""METANET's steady flow, and the linear model near it."""

import control as ct
import numpy as np

from .._checks import Array
from .corridor import Corridor
from .tables import ABSENT, MetanetTable
from .uniform import check_linear_size, linear_system

MAX_ITERATIONS = 40  # Newton's method needs about 6, or 25 at the very edge of capacity


def _flows(meters: Array, shares: Array, demand: Array) -> Array:
    """The flow in each section when every demand passes."""
    flows, flow = np.empty(len(meters)), demand[0]
    for section, (meter, share) in enumerate(zip(meters, shares)):
        flows[section] = flow = flow + (0 if meter == ABSENT else demand[1 + meter])
        flow *= 1 - max(share, 0)
    return flows


def state(table: MetanetTable, demand: Array, command: Array) -> Array:
    """The steady state with empty queues. Newton's method climbs to it from traffic at the free speed."""
    from . import metanet_kernel

    road = metanet_kernel.unpack(table)
    c, n = road.constants, len(road.lengths)
    check_linear_size(n)
    lane_flows = _flows(road.meter, road.turning_share, demand) / road.lanes
    point = np.concatenate([lane_flows / c.free_speed, np.full(n, c.free_speed), np.zeros(len(demand))])
    density, speed = point[:n], point[n : 2 * n]
    for _ in range(MAX_ITERATIONS):
        after, slopes, _ = metanet_kernel.differentiate(table, point, demand, command)
        if np.allclose(after, point, rtol=1e-12, atol=1e-12):
            return point
        # The flows are known, so a density follows from its speed, and only the speeds' equations are left.
        by_speed = slopes[n : 2 * n, n : 2 * n] - slopes[n : 2 * n, :n] * density / speed - np.eye(n)
        speed -= np.linalg.solve(by_speed, after[n : 2 * n] - speed)
        if not (speed * c.jam_density > lane_flows).all():
            break
        density[:] = lane_flows / speed
    busiest = np.argmax(lane_flows)
    raise ValueError(
        f"The road has no steady flow for inflow={demand[0]:g} veh/h and on-ramp flows of {demand[1:].tolist()}: a "
        f"queue or a jam would grow. The busiest section, {busiest}, would carry {lane_flows[busiest]:.0f} veh/h a "
        "lane. Pass lower flows, each within its ramp's capacity, or higher speed limits."
    )


def linearize(freeway: Corridor, table: MetanetTable, demand: Array, command: Array, controlled: bool) -> ct.StateSpace:
    from . import metanet_kernel

    road = metanet_kernel.unpack(table)
    point, n = state(table, demand, command), len(road.lengths)
    kept, signals = list(range(2 * n)), freeway._demand_labels()
    if controlled:
        # A meter acts only on vehicles that wait. So each holds back more than one step can pass.
        c, ramps = road.constants, road.meter != ABSENT
        most = road.ramp_capacity[ramps]
        point[2 * n + 1 :] = 2 * c.time_step * most
        if road.meters_share:
            most = most * np.minimum(1, (c.jam_density - point[:n][ramps]) / (c.jam_density - c.critical_density))
        command = np.append(demand[1:] / most, command[len(most) :])
        kept, signals = [*kept, *range(2 * n + 1, len(point))], signals + freeway._command_labels()
    _, slopes, outflow = metanet_kernel.differentiate(table, point, demand, command)
    a, b = slopes[np.ix_(kept, kept)], slopes[kept, len(point) : len(point) + len(signals)]
    states = np.take(freeway._state_labels(), kept).tolist()
    return linear_system(a, b, outflow[kept], freeway.time_step, states, signals)
