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


def rows_of(names, identity="id", **columns):
    """A long table, from values that are the same for all, a series for all, or ``[vehicle, time]``."""
    shape = len(names), max(np.shape(x)[-1] for x in columns.values() if np.ndim(x))
    rows = {identity: np.repeat(list(names), shape[1])}
    return pd.DataFrame(rows | {name: np.broadcast_to(x, shape).ravel() for name, x in columns.items()})


def gaps(run, leader=np.nan):
    return np.vstack([np.full(len(run.time), leader), run.gap])


def pair(run):
    return pd.DataFrame({"t": run.time, "v_leader": run.speed[0], "v_follower": run.speed[1], "gap": run.gap[0]})


def drone(run, names, radius):
    """As in INTERACTION."""
    frames, heading = np.arange(len(run.time)) + 1, run.position / radius
    x, y = on_circle(run.position, radius)
    vx, vy = as_logged(run.speed, 0.02) * [np.cos(heading), np.sin(heading)]
    columns = {
        "frame_id": frames,
        "timestamp_ms": 100 * frames,
        "agent_type": "car",
        "x": x,
        "y": y,
        "vx": vx,
        "vy": vy,
    }
    return rows_of(names, "track_id", **columns, psi_rad=heading, length=LENGTH, width=1.8)


def boxes(run, identities, lengths, way):
    """As in highD, where a car is a box whose x is its left edge and whose width is its length."""
    lengths, ahead = lengths[:, None], np.array([0, *identities[:-1]])[:, None]
    columns = {"frame": np.arange(len(run.time)) + 301, "x": way * run.position - lengths * (way > 0), "y": 9.1}
    columns |= {"width": lengths, "height": 1.9, "xVelocity": way * run.speed, "yVelocity": 0.01, "xAcceleration": 0}
    columns |= {"frontSightDistance": 99, "dhw": (gaps(run, 0) + LENGTH - np.roll(lengths, 1)) * (ahead > 0), "thw": 1}
    columns |= {"precedingXVelocity": way * np.roll(run.speed, 1, 0) * (ahead > 0), "precedingId": ahead}
    return rows_of(identities, **columns, followingId=0, leftPrecedingId=0, laneId=2)


def on_edges(run):
    """Each car's edge and its position there. The cars start on two, and the third is shorter than a car."""
    starts = np.array([0, 70, 231, 234.2, 520])
    edge = np.searchsorted(starts, run.position, "right") - 1
    return edge, run.position - starts[edge]


def vissim(run, names, has_speed):
    edge, along = on_edges(run)
    columns = {"SIMSEC": run.time + 0.1, "LANE\\LINK\\NO": np.array([4, 2, 10001, 7, 1])[edge], "LANE\\INDEX": 1}
    columns |= {"POS": along, "POSLAT": 0.5} | ({"SPEED": 3.6 * run.speed} if has_speed else {})
    table = rows_of(names, "NO", **columns).round(2).sort_values("SIMSEC", kind="stable")
    comments = "$VISION\n* Table: Vehicles In Network\n*\n* POS: Pos, Position [m]\n* SimSec; No; Pos; Speed\n*\n"
    return comments + "$VEHICLE:" + table[["SIMSEC", "NO", *[*columns][1:]]].to_csv(sep=";", index=False)


def sumo(run, names):
    edge, along = on_edges(run)
    x, y = on_circle(run.position, 150)
    lane = np.array(["ab_0", "bc_0", ":c_0_0", "cd_0", "de_0"])[edge]
    return rows_of(names, time=run.time, x=x, y=y, speed=run.speed, pos=along, lane=lane).round(2)


def as_fcd(table, form):
    if form == "csv":
        names = {name: f"timestep_{name}" if name == "time" else f"vehicle_{name}" for name in table}
        return table.sort_values("time", kind="stable").rename(columns=names).to_csv(sep=";", index=False)
    steps = {}
    for row in table.to_dict("records"):
        time = row.pop("time")
        steps.setdefault(time, []).append("<vehicle " + " ".join(f'{k}="{x}"' for k, x in row.items()) + "/>\n")
    body = "".join(f'<timestep time="{time}">\n{"".join(cars)}</timestep>\n' for time, cars in steps.items())
    return f"<fcd-export>\n{body}</fcd-export>\n"


def radar(run):
    """The second car's own log."""
    speed, gap, relative = as_logged([run.speed[1], run.gap[0], run.speed[0] - run.speed[1]], 0.02)
    return pd.DataFrame({"t": 1.7e9 + run.time, "v": speed, "gap": gap, "rel_speed": relative})


def step_test(run):
    rate = np.gradient(run.speed[0], run.time)
    return pd.DataFrame({"t": run.time, "v": run.speed[0], "accel": rate, "cmd": np.roll(rate, -5) / 0.85})
