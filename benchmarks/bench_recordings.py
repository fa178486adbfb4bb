import dataclasses
import os
import tempfile
import tracemalloc
from pathlib import Path

import numpy as np
import pandas as pd
from harness import Row, duration, require, speedup, timed
from scipy.optimize import least_squares

import ctrlflow as cf

CAR = cf.ACC(gap_gain=0.08, speed_gain=0.35, time_gap=1.2, standstill_gap=4, delay=0.45, lag=0.5)
START = cf.ACC(gap_gain=0.2, speed_gain=0.6, time_gap=1.8, standstill_gap=2, delay=0.2, lag=0.2)
FREE = ("gap_gain", "speed_gain", "time_gap", "standstill_gap", "delay", "lag")
PEER = "`least_squares` round Heun's method in Python"
RECORDINGS = Path(os.environ.get("CTRLFLOW_RECORDINGS", Path(__file__).parents[2] / "shared/recordings"))
REAL_LOG = RECORDINGS / "zalazone_dynamic_part1.csv"


def logged(followers, seconds):
    """A platoon at 10 Hz, with noise on every sensor."""
    rng = np.random.default_rng(0)
    knots = np.arange(0, seconds + 1, 6)
    run = cf.simulate_platoon(CAR, followers, leader=(knots, rng.uniform(17, 23, len(knots))), output_step=0.1)
    noise = rng.normal(size=(2, *run.speed.shape))
    return dataclasses.replace(run, speed=run.speed + 0.03 * noise[0], gap=run.gap + 0.1 * noise[1])


def plain_follower(values, lead_speed, speed, gap, step):
    """Heun's method on Python floats, with the delayed command read between its samples."""
    gap_gain, speed_gain, time_gap, standstill_gap, delay, lag = values.tolist()
    whole, part = int(delay / step), delay / step % 1

    def command(gap, speed, ahead):
        return gap_gain * (gap - standstill_gap - time_gap * speed) + speed_gain * (ahead - speed)

    def delayed(k):
        return (1 - part) * commands[max(k - whole, 0)] + part * commands[max(k - whole - 1, 0)]

    accel = command(gap, speed, lead_speed[0])
    commands, speeds, gaps = [accel], [speed], [gap]
    for k in range(len(lead_speed) - 1):
        jerk, closing = (delayed(k) - accel) / lag, lead_speed[k] - speed
        next_accel, next_speed = accel + step * jerk, speed + step * accel
        commands.append(command(gap + step * closing, next_speed, lead_speed[k + 1]))
        gap += step / 2 * (closing + lead_speed[k + 1] - next_speed)
        speed += step / 2 * (accel + next_accel)
        accel += step / 2 * (jerk + (delayed(k + 1) - next_accel) / lag)
        speeds.append(speed)
        gaps.append(gap)
    return np.array([speeds, gaps])


def plain_fit(run, row):
    seen, lead_speed = np.array([run.speed[row], run.gap[row]]), run.speed[row - 1].tolist()

    def errors(values):
        return plain_follower(values, lead_speed, *seen[:, 0].tolist(), 0.1) - seen

    spread, start = seen.std(axis=1, keepdims=True), [getattr(START, name) for name in FREE]
    bounds = [0, 0, 0, 0, 0, 0.06], [20, 60, 180, 400, 4, 5]
    best = least_squares(lambda values: (errors(values) / spread).ravel(), start, bounds=bounds)
    return np.sqrt(np.mean(errors(best.x) ** 2, axis=1))


def bench_fit():
    run = logged(5, 540)
    rows = range(1, 6)
    ours, fits = timed(lambda: [cf.fit(START, run, row) for row in rows])
    theirs, errors = timed(lambda: [plain_fit(run, row) for row in rows])
    ratios = np.array([(fit.rmse_speed, fit.rmse_gap) for fit in fits]) / errors
    require(ratios.max() < 1.01, ratios)
    whole, result = timed(lambda: cf.assess(run))
    require(set(result.verdicts.values()) == {"amplifies"}, result)
    detail = f"errors {ratios.min():.3f} to {ratios.max():.3f} of the peer's; all of `assess` takes {duration(whole)}"
    yield speedup("Fit ACC with delay and lag, 6 cars, 9 min", PEER, ours, theirs, 12, detail)


def bench_real_platoon():
    """Real cars take more steps than simulated ones, and a second fit with a saturation."""
    if not REAL_LOG.is_file():
        return
    run = cf.read_recording(REAL_LOG, window=(0.4, None))  # the peer can't take the dropout before that
    rows = range(1, 6)
    ours, fits = timed(lambda: [cf.fit(START, run, row) for row in rows])
    theirs, errors = timed(lambda: [plain_fit(run, row) for row in rows])
    spreads = np.var([run.speed[1:], run.gap[1:]], axis=2).T
    costs = (np.square([[(fit.rmse_speed, fit.rmse_gap) for fit in fits], errors]) / spreads).sum(axis=2)
    ratios = costs[0] / costs[1]
    require(ratios.max() < 1.01, ratios)
    whole, result = timed(lambda: cf.assess(run))
    require(set(result.verdicts.values()) == {"amplifies"}, result)
    detail = f"costs {ratios.min():.3f} to {ratios.max():.3f} of the peer's; all of `assess` takes {duration(whole)}"
    yield speedup("Fit ACC with delay and lag, 6 real cars, 9 min", PEER, ours, theirs, 12, detail)


def write_openacc(run, path):
    columns = {"Time": run.time.round(1)}
    for row, (speed, position) in enumerate(zip(run.speed, run.position), 1):
        columns |= {f"Speed{row}": speed, f"E{row}": 0.6 * position, f"N{row}": 0.8 * position}
    columns |= {f"IVS{row}": gap for row, gap in enumerate(run.gap[1:], 1)}
    pd.DataFrame(columns).to_csv(path, index=False)


def write_long(run, path):
    run.to_pandas().sort_values("time", kind="stable").round(3).to_csv(path, index=False)


def peak_memory(function):
    tracemalloc.start()
    function()
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    return peak


def tenfold(work, small, large):
    for what, (few, many), show in (
        ("time", (timed(small)[0], timed(large)[0]), duration),
        ("memory", (peak_memory(small), peak_memory(large)), lambda size: f"{size / 1e6:.3g} MB"),
    ):
        yield Row(f"{work}, 10× the rows: {what}", "itself", many / few, 12, f"{show(many)} against {show(few)}", True)


def bench_reading():
    short, long = logged(5, 540), logged(5, 5400)
    with tempfile.TemporaryDirectory() as folder:
        few, many = Path(folder, "few.csv"), Path(folder, "many.csv")
        for layout, write in (("OpenACC", write_openacc), ("a long table", write_long)):
            write(short, few)
            write(long, many)
            ours, run = timed(lambda: cf.read_recording(few))
            theirs, _ = timed(lambda: pd.read_csv(few))
            require(np.allclose([run.speed, run.gap], [short.speed, short.gap], atol=1e-3, equal_nan=True), layout)
            detail = f"{duration(ours)} against {duration(theirs)}"
            yield Row(f"Read {layout}, 6 cars, 9 min", "`pandas.read_csv`", ours / theirs, 3, detail, at_most=True)
            yield from tenfold(f"Read {layout}", lambda: cf.read_recording(few), lambda: cf.read_recording(many))
    yield from tenfold("Fit", lambda: cf.fit(START, short), lambda: cf.fit(START, long))
