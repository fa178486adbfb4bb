"""Each model's example, and plain transcriptions of their equations that share nothing with the package."""

import math

import numpy as np
import pytest

T, TAU = 15 / 3600, 20.4 / 3600


def paper_drift(k, v, q0, lengths, free_speed=93.1):
    """Equation 7, with the entrance's density worked out in full."""
    ks, vs = [(q0 / v[0] - 0.05 * k[0]) / 0.95, *k], [v[0], *v]
    return np.array(
        [
            vs[i]
            + T / TAU * (free_speed * (1 - (ks[i] / 110) ** 1.86) ** 4.05 - vs[i])
            + T / lengths[i - 1] * ks[i - 1] / (ks[i] + 55) * vs[i - 1] * (math.sqrt(vs[i - 1] * vs[i]) - vs[i])
            for i in range(1, len(ks))
        ]
    )


def paper_anticipation(k, lengths):
    """Equations 5 and 6."""
    return np.array(
        [
            (12 * 120 / (110 - ahead + 35) if ahead > own else 6) * T / (TAU * length) * (ahead - own) / (own + 50)
            for own, ahead, length in zip(k, [*k[1:], k[-1]], lengths)
        ]
    )


def paper_run(k, v, inflow, lengths, ramps=None, target=None, gains=(0.9, 0.9), believed_speed=93.1):
    """Densities, speeds and commands as [section, step]. `ramps` is r − s, and it and `target` are laid out so too."""
    lengths, ks, vs, us = np.array(lengths), [np.array(k, float)], [np.array(v, float)], []
    eta = None if target is None else (1 - gains[0]) * (vs[0] - target[:, 0])
    for n, q0 in enumerate(inflow):
        k, v = ks[-1], vs[-1]
        q = np.append(q0, 0.95 * k * v + 0.05 * np.append(k[1:] * v[1:], k[-1] * v[-1]))
        if target is None:
            u = paper_anticipation(k, lengths)
        else:
            eta = gains[1] * eta
            u = paper_drift(k, v, q0, lengths, believed_speed) - target[:, n + 1] - gains[0] * (v - target[:, n]) - eta
        ks.append(k + T / lengths * (q[:-1] - q[1:] + (0 if ramps is None else ramps[:, n])))
        vs.append(paper_drift(k, v, q0, lengths) - u)
        us.append(u)
    return np.transpose(ks), np.transpose(vs), np.transpose(us)


@pytest.fixture(scope="session")
def paper():
    return paper_run


@pytest.fixture
def example():
    return {
        "initial_density": [18] * 5 + [52] * 3 + [18] * 4,
        "initial_speed": [81] * 5 + [29] * 3 + [81] * 4,
        "inflow": 1500,
    }


def lost(run, *arrivals):
    """Vehicles that came, less those on the road, in the queues and gone, summed without rounding."""
    lengths, step = np.multiply(run.freeway.lengths, getattr(run.freeway, "lanes", 1)), run.freeway.time_step
    came = [run.density[:, 0] * lengths, *(np.broadcast_to(flow, run.outflow.shape) * step for flow in arrivals)]
    gone = [flow * step for flow in (run.outflow, *run.ramp_outflow.values())]
    kept = [run.density[:, -1] * lengths, *(queue[-1:] for queue in (run.queue, *run.ramp_queue.values()))]
    return math.fsum(np.append(np.concatenate(came), -np.concatenate(gone + kept)))


@pytest.fixture(scope="session")
def vehicles_lost():
    return lost


def metanet_step(road, state, demand, rates, limits):
    """METANET's next state and its exit flow, with no bounds on speeds or densities."""
    n, dt, tau = len(road.lengths), road.time_step, road.relaxation_time
    k, v, w = np.split(np.asarray(state, float), [n, 2 * n])
    length, lanes = np.array(road.lengths), np.broadcast_to(road.lanes, n)
    a, critical, jam, offset = road.exponent, road.critical_density, road.jam_density, k + road.anticipation_offset
    limit, staying, ramp, on = np.full(n, np.inf), np.ones(n), np.zeros(n), list(road.on_ramps)
    limit[list(road.signs)] = limits
    staying[list(road.off_ramps)] -= list(road.off_ramps.values())
    offered, capacity = demand + w / dt, np.array(list(road.on_ramps.values()))
    free = np.minimum(offered[1:], capacity * np.minimum(1, (jam - k[on]) / (jam - critical)))
    ramp[on] = rates * free if road.metering == "share" else np.minimum(free, rates * capacity)
    slowest = min(v[0], limit[0], road.free_speed * math.exp(-1 / a))
    main = min(offered[0], lanes[0] * slowest * critical * (-a * math.log(slowest / road.free_speed)) ** (1 / a))
    q = lanes * k * v
    wanted = np.minimum(road.free_speed * np.exp(-((k / critical) ** a) / a), (1 + road.speeding) * limit)
    ahead = np.append(k[1:], max(min(k[-1], critical), road.exit_density or 0))
    ending = np.append(np.maximum(-np.diff(lanes), 0), 0)
    speed = v + dt / tau * (wanted - v) + dt / length * v * (np.append(v[0], v[:-1]) - v)
    speed -= road.anticipation * dt / (tau * length) * (ahead - k) / offset
    speed -= (
        dt * v / (length * lanes) * (road.merge_weight * ramp / offset + road.drop_weight * ending * k * v / critical)
    )
    density = k + dt / (length * lanes) * (np.append(main, (staying * q)[:-1]) + ramp - q)
    return np.concatenate([density, speed, w + dt * (demand - np.append(main, ramp[on]))]), staying[-1] * q[-1]


@pytest.fixture(scope="session")
def metanet():
    return metanet_step


@pytest.fixture(scope="session")
def rush_hour():
    """The traffic of Hegyi's benchmark."""
    return {
        "steps": 900,
        "initial_density": [22, 22, 22.5, 24, 30, 32],
        "initial_speed": [80, 80, 78, 72.5, 66, 62],
        "inflow": lambda t: np.interp(t, [2, 2.25], [3500, 1000]),
        "on_ramp_flow": {4: lambda t: np.interp(t, [0, 0.15, 0.35, 0.5], [500, 1500, 1500, 500])},
    }
