import time

import numpy as np
from harness import Row, duration, require, speedup, timed

import ctrlflow as cf

STEPS, PERIOD, HORIZON, MOVES, QUEUE_LIMIT = 900, 6, 42, 5, 100
ROAD = cf.Metanet(metering="share")
T = ROAD.time_step
DENSITY, SPEED = [22, 22, 22.5, 24, 30, 32], [80, 80, 78, 72.5, 66, 62]
HOURS = np.arange(STEPS + HORIZON) * T
DEMAND = np.array(
    [np.interp(HOURS, [2, 2.25], [3500, 1000]), np.interp(HOURS, [0, 0.15, 0.35, 0.5], [500, 1500, 1500, 500])]
)
# The peer's state is the densities, the speeds and the two queues. Its action is the two limits and the rate.
START = np.array(DENSITY + SPEED + [0, 0], float)
VEHICLES = np.array([2] * 6 + [0] * 6 + [1, 1])
IDLE = np.array([102, 102, 1.0])


def ours(control=None):
    flows = {"inflow": DEMAND[0, :STEPS], "on_ramp_flow": {4: DEMAND[1, :STEPS]}}
    start = {"initial_density": DENSITY, "initial_speed": SPEED}
    return cf.simulate_freeway(ROAD, steps=STEPS, control=control, **flows, **start)


def peer_road():
    """The same road in sym-metanet, as a CasADi function that gives the next state and the flows."""
    import sym_metanet as peer

    peer.engines.use("casadi", sym_type="SX")
    lanes = (2, 1, 180, 33.5, 102, 1.867)
    entrance, junction, end = (peer.Node() for _ in range(3))
    signed = peer.LinkWithVsl(4, *lanes, segments_with_vsl={2, 3}, alpha=0.1)
    path = (entrance, signed, junction, peer.Link(2, *lanes), end)
    network = peer.Network().add_path(path, origin=peer.MainstreamOrigin(), destination=peer.Destination())
    network.add_origin(peer.MeteredOnRamp(2000), junction)
    network.step(T=T, tau=18 / 3600, eta=60, kappa=40, delta=0.0122, positive_next_speed=True)
    return peer.engine.to_function(network, compact=1, more_out=True, T=T)


def peer_step(road):
    """That function with the state and the action each packed into one vector, and no flows."""
    import casadi as cs

    state, action, demand = cs.SX.sym("x", 14), cs.SX.sym("u", 3), cs.SX.sym("d", 2)
    limits = cs.vertcat(action[:2], 102)  # its entrance has a sign of its own, which stays blank
    after = road(state[:6], state[6:12], state[12:], limits, action[2], demand)[:3]
    return cs.Function("step", [state, action, demand], [cs.vertcat(*after)])


def peer_run_with_flows(road):
    import casadi as cs

    state, blank, rate, columns = (DENSITY, SPEED, [0, 0]), cs.DM([102] * 3), cs.DM(1), []
    for k in range(STEPS):
        columns.append(road(*state, blank, rate, DEMAND[:, k]))
        state = columns[-1][:3]
    return np.vstack([cs.hcat(part).full() for part in zip(*columns)])


def peer_run(step, plan=None):
    import casadi as cs

    state, action, states = cs.DM(START), cs.DM(IDLE), []
    for k in range(STEPS):
        if plan and k % PERIOD == 0:
            action = plan(k, state)
        state = step(state, action, DEMAND[:, k])
        states.append(state)
    return cs.hcat(states).full()


def peer_planner(step):
    """Our problem for IPOPT, by multiple shooting, with each solve started from the last one's answer."""
    import casadi as cs

    states, moves = cs.SX.sym("x", 14, HORIZON), cs.SX.sym("u", 3, MOVES)
    now, last, demand = cs.SX.sym("x0", 14), cs.SX.sym("u0", 3), cs.SX.sym("d", 2, HORIZON)
    actions = moves[:, [min(k // PERIOD, MOVES - 1) for k in range(HORIZON)]]
    gaps = step.map(HORIZON)(cs.horzcat(now, states[:, :-1]), actions, demand) - states
    changes = cs.diag(1 / IDLE) @ cs.diff(cs.horzcat(last, moves), 1, 1)
    problem = {
        "x": cs.veccat(moves, states),
        "p": cs.veccat(now, last, demand),
        "f": T * cs.sum2(cs.DM(VEHICLES).T @ states) + 0.4 * cs.sumsqr(changes),
        "g": cs.vec(gaps),
    }
    quiet = {"print_time": False, "show_eval_warnings": False}
    solve = cs.nlpsol("mpc", "ipopt", problem, quiet | {"ipopt": {"print_level": 0, "sb": "yes", "max_iter": 500}})
    lowest = np.append(np.tile([20, 20, 0], MOVES), np.zeros(states.numel()))
    highest = np.append(np.tile(IDLE, MOVES), np.tile([np.inf] * 13 + [QUEUE_LIMIT], HORIZON))
    guess = cs.DM(np.append(np.tile([*SPEED[2:4], 1], MOVES), np.tile(START, HORIZON)))

    def plan(k, state):
        nonlocal guess
        known = cs.veccat(state, guess[:3], DEMAND[:, k : k + HORIZON])
        guess = solve(x0=guess, p=known, lbx=lowest, ubx=highest, lbg=0, ubg=0)["x"]
        return guess[:3]

    return plan


def bench_metanet_run():
    road = peer_road()
    (seconds, run), (theirs, found) = timed(ours), timed(lambda: peer_run_with_flows(road))
    error = abs(found[:14] - np.vstack([run.density, run.speed, run.queue, run.ramp_queue[4]])[:, 1:]).max()
    require(error < 1e-8 and np.allclose(found[19], run.outflow), error)
    step = peer_step(road)
    whole_run = step.mapaccum(STEPS)
    looped, _ = timed(lambda: whole_run(START, IDLE, DEMAND[:, :STEPS]))
    detail = f"states within {error:.0e}"
    yield speedup("METANET's benchmark, 900 steps", "sym-metanet, a call a step", seconds, theirs, 50, detail)
    yield speedup("The same", "sym-metanet's quickest form, `mapaccum`", seconds, looped, 1, "the peer keeps no flows")


def bench_metanet_mpc():
    seconds, run = timed(lambda: ours(cf.FreewayMPC(queue_limit=QUEUE_LIMIT)))
    step = peer_step(peer_road())
    plan = peer_planner(step)
    start = time.perf_counter()  # once is enough for a run this long
    states = peer_run(step, plan)
    theirs, spent = time.perf_counter() - start, T * (VEHICLES @ states).sum()
    agreement = f"{run.total_time_spent:.1f} against {spent:.1f} veh·h"
    require(run.total_time_spent <= 1.01 * spent and run.ramp_queue[4].max() <= QUEUE_LIMIT, agreement)
    yield speedup("MPC of its meter and signs, 150 plans", "sym-metanet with IPOPT", seconds, theirs, 10, agreement)


def corridor(sections):
    """Six hours under ALINEA, with two ramps and a sign in every ten sections."""
    merges, exits = range(4, sections, 10), range(8, sections, 10)
    road = cf.Metanet([1] * sections, 2, dict.fromkeys(merges, 2000), dict.fromkeys(exits, 0.2), range(2, sections, 10))
    traffic = {"steps": 2160, "initial_density": 20, "inflow": 3200, "on_ramp_flow": dict.fromkeys(merges, 900)}
    return timed(lambda: cf.simulate_freeway(road, control=cf.Alinea(queue_limit=QUEUE_LIMIT), **traffic), budget=4)[0]


def bench_metanet_growth():
    long, short = corridor(1000), corridor(100)
    yield Row("METANET with 1,000 sections, 6 h", "100 sections", long / short, 12, duration(long), at_most=True)
