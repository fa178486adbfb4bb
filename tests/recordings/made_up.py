"""A platoon in closed form, and the tables that public data sets would make of it."""

from typing import NamedTuple

import numpy as np
import pandas as pd

FOOT, LENGTH = 0.3048, 4.5  # m


class Platoon(NamedTuple):
    time: np.ndarray
    position: np.ndarray
    speed: np.ndarray

    @property
    def gap(self):
        """Of the followers, from bumper to bumper."""
        return -np.diff(self.position, axis=0) - LENGTH


def platoon(cars=5, seconds=40, cruise=15.0, spacing=28.0, offsets=0.0):
    """Each car drives the same two waves, later than the one ahead. `offsets` shift each one's clock."""
    time, row = np.arange(10 * seconds + 1) / 10, np.arange(cars)[:, None]
    own = time + np.reshape(offsets, (-1, 1))
    waves = [(size, omega, omega * (own - 1.3 * row)) for size, omega in ((1.5, 0.3), (0.5, 0.83))]
    position = cruise * own + spacing * (cars - row) - sum(size / omega * np.cos(phase) for size, omega, phase in waves)
    return Platoon(time, position, cruise + sum(size * np.sin(phase) for size, _, phase in waves))


def as_logged(values, noise, seed=0):
    """With noise, and one dropout of 0.4 s in each row."""
    rng = np.random.default_rng(seed)
    values = np.atleast_2d(values + rng.uniform(-noise, noise, np.shape(values)))
    for row in values:
        row[(first := rng.integers(20, len(row) - 20)) : first + 4] = np.nan
    return values


def numbered(run, identities):
    columns = {}
    for number, own in enumerate(zip(identities, as_logged(run.position, 0.02), as_logged(run.speed, 0.02)), 1):
        columns |= {f"t{number}": run.time} | dict(zip((f"ID{number}", f"Y{number}", f"v{number}"), own))
        columns |= {f"a{number}": np.gradient(run.speed[number - 1], 0.1), f"lane{number}": 2}
    return pd.DataFrame(columns)


def prefixed(run, sensors=("GPS",)):
    columns = {"Date": "11/18/2023", "Time": run.time}
    gaps = [0, *as_logged(run.gap, 0.02)]
    for row, speed in enumerate(as_logged(run.speed, 0.02)):
        car = f"follower{row}" if row else "leader"
        columns |= {f"{car}_speed_command": 16, f"{car}_throttle": 0.2, f"{car}_radar": gaps[row]}
        columns |= {f"{car}_{sensor}_speed": speed + extra for extra, sensor in enumerate(sensors)}
    return pd.DataFrame(columns)


def pairs(run, names):
    """Each pair of neighbours is a run of its own, as in Ultra-AV."""
    speed, gap = as_logged(run.speed, 0.02), as_logged(run.gap, 0.02)
    tables = []
    for row, name in enumerate(names):
        columns = {"Trajectory_ID": name, "Time_Index": run.time, "Type_LV": 0}
        for car, at in (("LV", row), ("FAV", row + 1)):
            columns |= {f"ID_{car}": at - 1, f"Pos_{car}": run.position[at], f"Speed_{car}": speed[at], f"Acc_{car}": 0}
        columns |= {"Spatial_Gap": gap[row], "Spatial_Headway": gap[row] + LENGTH}
        tables.append(pd.DataFrame(columns | {"Speed_Diff": speed[row] - speed[row + 1]}))
    return pd.concat(tables, ignore_index=True)


def ngsim(run, identities, lane=1, start=1113433135300):
    """The 18 columns of one lane."""
    tables, frames = [], np.arange(len(run.time))
    neighbours = [0, *identities, 0]
    for row, identity in enumerate(identities):
        along = run.position[row] / FOOT
        ahead = run.position[max(row - 1, 0)] / FOOT - along
        columns = {"Vehicle_ID": identity, "Frame_ID": frames + 12, "Total_Frames": len(frames)}
        columns |= {"Global_Time": start + 100 * frames, "Local_X": 12 * lane - 6, "Local_Y": along}
        columns |= {"Global_X": 6042842 - 0.1 * along, "Global_Y": 2133118 + 0.995 * along, "v_Length": LENGTH / FOOT}
        columns |= {"v_Width": 6.4, "v_Class": 2, "v_Vel": run.speed[row] / FOOT, "v_Acc": 0.0, "Lane_ID": lane}
        columns |= {"Preceding": neighbours[row], "Following": neighbours[row + 2], "Space_Headway": ahead}
        tables.append(pd.DataFrame(columns | {"Time_Headway": ahead * FOOT / run.speed[row]}).round(3))
    return pd.concat(tables, ignore_index=True)


def on_circle(position, radius):
    return radius * np.sin(position / radius), radius * (1 - np.cos(position / radius))


def in_degrees(east, north, longitude, latitude):
    """By the usual series for the length of a degree on WGS 84, which the reader doesn't use."""
    at = np.radians(latitude)
    latitude = latitude + north / (111132.92 - 559.82 * np.cos(2 * at) + 1.175 * np.cos(4 * at))
    at = np.radians(latitude)
    return longitude + east / (111412.84 * np.cos(at) - 93.5 * np.cos(3 * at) + 0.118 * np.cos(5 * at)), latitude


def emission(run, names, length):
    """Flow's ring, whose position starts again on each of four edges."""
    tables = []
    for row, name in enumerate(names):
        edge, along = np.divmod(run.position[row] % length, length / 4)
        x, y = on_circle(run.position[row], length / (2 * np.pi))
        columns = {"time": run.time, "id": name, "x": x, "y": y, "speed": run.speed[row], "realized_accel": 0.0}
        columns |= {"edge_id": np.array(["bottom", "right", "top", "left"])[edge.astype(int)], "lane_number": 0}
        tables.append(pd.DataFrame(columns | {"relative_position": along, "fuel": 0.7, "type": "idm"}).round(3))
    return pd.concat(tables).sort_values("id", kind="stable")
