import contextlib
import io
import warnings

import control as ct
import numpy as np
from harness import require, speedup, timed
from scipy.integrate import solve_ivp

import ctrlflow as cf

CARS, DURATION = 100, 300
GAPS = np.array([16, 14] + [15] * (CARS - 2), float)
SPEEDS = np.full(CARS, 5 * np.tanh(3))
TIMES = np.arange(DURATION + 1.0)
STEPS = (1, 0.5, 1 / 3, 0.25, 0.2, 0.125, 0.1, 0.05, 0.025, 0.0125)


def ours(law, step):
    return cf.simulate_ring(law, CARS, initial_gaps=GAPS, duration=DURATION, step=step, output_step=1).speed


def at_equal_accuracy(work, peer, law, run_peer, truth, target):
    """Time the peer, then ourselves at the longest step that is at least as accurate."""
    theirs, speeds = timed(run_peer)
    allowed = abs(speeds - truth).max()
    require(allowed < 0.05, allowed)
    step = next(step for step in STEPS if abs(ours(law, step) - truth).max() <= allowed)
    seconds, speeds = timed(lambda: ours(law, step))
    agreement = f"errors {abs(speeds - truth).max():.0e} (step {step:.3g} s) and {allowed:.0e} m/s"
    return speedup(work, peer, seconds, theirs, target, agreement)


def vectorised(tolerance, times=TIMES):
    ahead = np.arange(CARS) - 1

    def rates(t, x):
        gap, speed = x[:CARS], x[CARS:]
        return np.concatenate([speed[ahead] - speed, 5 * (np.tanh((gap - 15) / 5) + np.tanh(3)) - speed])

    start = np.concatenate([GAPS, SPEEDS])
    return solve_ivp(rates, (0, DURATION), start, "DOP853", times, rtol=tolerance, atol=tolerance).y[CARS:]


def bench_ring():
    work, truth = "OVM ring, 100 cars, 300 s", vectorised(1e-13)
    seconds, run = timed(lambda: cf.simulate_ring(cf.OVM(), CARS, initial_gaps=GAPS, duration=DURATION))
    error = abs(run.speed[:, ::10] - truth).max()
    require(error < 1e-3, error)
    tolerance = next(x for x in 10 ** -np.arange(6, 11, 0.25) if abs(vectorised(x) - truth).max() <= error)
    theirs, speeds = timed(lambda: vectorised(tolerance, run.time))
    agreement = (
        f"errors {error:.0e} and {abs(speeds[:, ::10] - truth).max():.0e} m/s, at a tolerance of {tolerance:.0e}"
    )
    yield speedup(f"{work}, by default", "vectorised `solve_ivp`, DOP853", seconds, theirs, 20, agreement)

    peer = "vectorised `solve_ivp`, DOP853 at 1e-7"
    yield at_equal_accuracy(work, peer, cf.OVM(), lambda: vectorised(1e-7), truth, 8)

    cars = [cf.OVM().nlsys(name=f"car{i}") for i in range(CARS)]
    links = [[f"car{i}.v_lead", f"car{(i - 1) % CARS}.v"] for i in range(CARS)]
    ring = ct.interconnect(cars, links, inplist=[], outlist=[f"car{i}.v" for i in range(CARS)], check_unused=False)
    start, options = np.column_stack([SPEEDS, GAPS]).ravel(), {"method": "DOP853", "rtol": 1e-7, "atol": 1e-7}

    def interconnected():
        return ct.input_output_response(ring, TIMES, 0, start, solve_ivp_kwargs=options).outputs

    yield at_equal_accuracy(work, "`ct.input_output_response`, same solver", cf.OVM(), interconnected, truth, 200)


def bench_delayed_ring():
    import symengine
    from jitcdde import jitcdde, t, y

    def equations():
        for i in range(CARS):
            yield y(CARS + (i - 1) % CARS) - y(CARS + i)
        for i in range(CARS):
            yield 5 * (symengine.tanh((y(i, t - 0.3) - 15) / 5) + np.tanh(3)) - y(CARS + i, t - 0.3)

    solver = jitcdde(equations, n=2 * CARS, delays=[0.3], max_delay=0.3, verbose=False)
    with contextlib.redirect_stdout(io.StringIO()), warnings.catch_warnings():
        warnings.simplefilter("ignore")
        solver.compile_C(simplify=False)

    def peer(tolerance):
        solver.purge_past()
        solver.constant_past(np.concatenate([GAPS, SPEEDS]))
        solver.set_integration_parameters(rtol=tolerance, atol=tolerance, first_step=1e-3, max_step=0.3)
        solver.adjust_diff(shift_ratio=1e-9)
        return np.array([SPEEDS] + [solver.integrate(time)[CARS:] for time in TIMES[1:]]).T

    work = "Delayed OVM ring, 100 cars, 300 s"
    yield at_equal_accuracy(work, "jitcdde at 1e-7, compiled", cf.OVM(delay=0.3), lambda: peer(1e-7), peer(1e-11), 10)
