"""Reading a large NGSIM file and clock times."""

import tempfile
from pathlib import Path

import numpy as np
import pandas as pd
from bench_recordings import logged, tenfold
from harness import Row, duration, require, timed

import ctrlflow as cf

FOOT, LENGTH = 0.3048, 4.5  # m
LANES, FRAMES, HEADWAY = 5, 500, 20  # a car enters each lane every 2 s, and stays for 50 s


def write_ngsim(rows, path):
    """All 18 columns. Each car drives as the one ahead did when it was there."""
    car, age = np.divmod(np.arange(rows), FRAMES)
    place, lane = np.divmod(car, LANES)
    frame = HEADWAY * place + age
    along, speed = motion(age / 10) / FOOT
    has_leader = (place > 0) & (age < FRAMES - HEADWAY)
    ahead = np.where(has_leader, np.roll(along, -HEADWAY) - along, 0)
    columns = {"Vehicle_ID": car + 1, "Frame_ID": frame + 1, "Total_Frames": FRAMES}
    columns |= {"Global_Time": 1118846980200 + 100 * frame, "Local_X": 12 * lane + 6 + np.sin(along), "Local_Y": along}
    columns |= {"Global_X": 6451137 + 0.66 * along, "Global_Y": 1873344 - 0.75 * along, "v_Length": LENGTH / FOOT}
    columns |= {"v_Width": 6.4, "v_Class": 2, "v_Vel": speed, "v_Acc": 1.3 * np.cos(0.02 * age), "Lane_ID": lane + 1}
    columns |= {"Preceding": has_leader * (car + 1 - LANES), "Following": (age >= HEADWAY) * (car + 1 + LANES)}
    columns |= {"Space_Headway": ahead, "Time_Headway": ahead / speed}
    pd.DataFrame(columns).round(3).to_csv(path, index=False)


def motion(seconds):
    """The position and the speed of a car that entered so long ago."""
    return np.array([10 * (seconds + 1 - np.cos(0.2 * seconds)), 10 + 2 * np.sin(0.2 * seconds)])


def against_pandas(work, path):
    """The row, and the recording."""
    ours, run = timed(lambda: cf.read_recording(path))
    theirs, _ = timed(lambda: pd.read_csv(path))
    return Row(work, "`pandas.read_csv`", ours / theirs, 3, f"{duration(ours)} against {duration(theirs)}", True), run


def bench_ngsim():
    with tempfile.TemporaryDirectory() as folder:
        few, many = Path(folder, "few.csv"), Path(folder, "many.csv")
        write_ngsim(100_000, few)
        write_ngsim(1_000_000, many)
        row, run = against_pandas("Read NGSIM, a million rows", many)
        require(len(run.names) == FRAMES // HEADWAY and (np.diff([*map(int, run.names)]) == LANES).all(), run)
        speeds = run.speed[np.isfinite(run.speed)].reshape(-1, FRAMES)
        require(np.allclose(speeds, motion(np.arange(FRAMES) / 10)[1], atol=1e-3), run)
        yield row
        yield from tenfold("Read NGSIM", lambda: cf.read_recording(few), lambda: cf.read_recording(many))


def bench_clock_times():
    run = logged(5, 5400)
    pair = pd.DataFrame({"time": run.time, "leader_speed": run.speed[0], "speed": run.speed[1], "gap": run.gap[1]})
    tables = {
        "a pair": pair,
        "a long table of 6 cars": run.to_pandas()[["time", "vehicle", "position", "speed", "gap"]],
    }
    with tempfile.TemporaryDirectory() as folder:
        path = Path(folder, "log.csv")
        for layout, table in tables.items():
            table = table.sort_values("time", kind="stable").round(3)
            stamps = pd.Timestamp("2024-02-01 14:05:09") + pd.to_timedelta(table.time, "s").dt.round("ms")
            for kind, form in (("times of day", "%H:%M:%S.%f"), ("dates and times", "%Y-%m-%d %H:%M:%S.%f")):
                table.assign(time=stamps.dt.strftime(form).str[:-3]).to_csv(path, index=False)
                row, found = against_pandas(f"Read {layout} with {kind}, 90 min", path)
                require(
                    np.allclose(found.time, run.time) and np.allclose(found.speed[1], run.speed[1], atol=1e-3), kind
                )
                yield row
