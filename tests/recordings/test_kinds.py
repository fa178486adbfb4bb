"""Files that lack a time, a speed or a leader, or that run the other way: with other names, more cars and noise."""

import re
import warnings

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from recordings import made_up
from recordings.made_up import LENGTH, as_logged, platoon, rows_of
from scipy.io import savemat

import ctrlflow as cf

RUN = platoon()
NAMES = ("52", "7", "310", "48", "9")
pytestmark = pytest.mark.filterwarnings("error::UserWarning")


def same(found, rows=slice(None), longer=0.0, run=RUN, speed=0.04, gap=0.08):
    assert_allclose(found.time - found.time[0], run.time, atol=1e-6)
    assert_allclose(found.speed, run.speed[rows], atol=speed)
    assert_allclose(found.gap[1:], -np.diff(run.position[rows], axis=0) - LENGTH + longer, atol=gap)


def refusal(read, content, **keywords):
    with pytest.raises(ValueError) as caught:
        read(content, **keywords)
    return str(caught.value)


def test_negative_speeds_are_a_direction(read):
    table = rows_of(NAMES, t=RUN.time, pos=900 - as_logged(RUN.position, 0.02), v=-as_logged(RUN.speed, 0.02))
    found = read(table, vehicle_length=LENGTH)
    same(found)
    assert found.names == NAMES and "Direction:" in str(found)
    same(read(made_up.pair(RUN).assign(v_leader=-RUN.speed[0], v_follower=-RUN.speed[1])), slice(2))
    oncoming = rows_of(["east"], t=RUN.time, pos=RUN.position[:1], v=RUN.speed[:1])
    assert "those of east positive" in refusal(read, pd.concat([table, oncoming]))


def test_a_saved_platoon_that_does_back_up_keeps_its_signs(read):
    back = RUN._replace(position=RUN.position - 30 * RUN.time, speed=RUN.speed - 30)
    same(
        read(rows_of(NAMES, time=back.time, position=back.position, speed=back.speed, gap=made_up.gaps(back))), run=back
    )


@pytest.mark.parametrize("radius", [70, -400])
def test_a_speed_from_its_components(read, radius):
    table = made_up.drone(RUN, NAMES, radius)
    walker = table[table.track_id == "7"].assign(track_id="P1", agent_type="pedestrian/bicycle", x=3, y=9, vx=0, vy=0)
    found = read(pd.concat([walker, table]))
    same(found)
    assert found.names == NAMES and "pedestrians P1" in str(found)
    # Under names that say nothing, no component is offered as the speed.
    hidden = table.rename(columns=dict(zip(("x", "y", "vx", "vy"), ("p", "q", "r", "u"))))
    assert "cf.read_recording" not in refusal(read, hidden)


@pytest.mark.parametrize("heading", [0.64, 0.79, 2.2])
def test_no_component_is_offered_as_a_speed_on_a_straight_road(read, heading):
    parts = np.outer([np.cos(heading), np.sin(heading)], [1, 1]).T.ravel()
    values = np.transpose([RUN.position[0], RUN.position[0], RUN.speed[0], RUN.speed[0]]) * parts
    table = pd.DataFrame(values, columns=list("pqru")).assign(t=RUN.time, wide=1.8)
    assert "cf.read_recording" not in refusal(read, table)


@pytest.mark.parametrize("way", [1, -1])
def test_frames_need_their_step(read, way):
    lengths = np.array([4.5, 16, 4, 9, 5])
    table = made_up.boxes(RUN, [*map(int, NAMES)], lengths, way)
    both = pd.concat([table, made_up.boxes(platoon(2, cruise=25), [1, 2], lengths[:2], -way).assign(laneId=5)])
    for content in (table, both):
        for columns in ({}, {"gap": None}):
            found = read(content, time_step=0.1, columns=columns)
            same(found, longer=LENGTH - lengths[:-1, None])
            assert found.names == NAMES
    message = refusal(read, table)
    assert "time_step=" in message and "cf.read_recording" not in message
    assert "the step is about 0.1 s" in refusal(read, table, time_step=0.04)


def test_a_step_against_a_column_of_times(read):
    table = made_up.pair(RUN)
    same(read(table, time_step=0.1), slice(2))
    assert "0.1 s apart, but time_step=0.2" in refusal(read, table, time_step=0.2)
    same(read(table.assign(t=2 * table.index), time_step=0.05, columns={"time": "t"}), slice(2))
    assert "time_step" in refusal(read, table, time_step=0)


@pytest.mark.parametrize(("noise", "inside"), [(0.005, 0.02), (0.1, 0.1)])
def test_speeds_from_positions(read, noise, inside):
    x, y = (as_logged(axis, noise) for axis in made_up.on_circle(RUN.position, 300))
    found = read(rows_of(NAMES, time=RUN.time, xloc_kf=x, yloc_kf=y, lane_kf=2, length_smoothed=LENGTH, acc="no"))
    same(found, speed=4 * inside, gap=4 * noise + 0.1)
    assert np.sqrt(np.mean((found.speed - RUN.speed) ** 2)) < inside / 2
    assert re.search(r"smoothed by a cubic through each [\d.]+ s", str(found))


def test_an_axis_that_stands_still_hides_no_noise(read):
    x = as_logged(RUN.position, 0.05)
    on_a_map, on_a_line = (read(rows_of(NAMES, time=RUN.time, x=x, **more)) for more in ({"y": 7.2}, {}))
    assert_allclose(on_a_map.speed, on_a_line.speed)
    assert "too few positions" in refusal(read, rows_of(NAMES, time=RUN.time, x=np.nan * x))


def test_speeds_from_the_positions_of_other_layouts(read):
    wide = pd.DataFrame({"t": RUN.time} | {f"x{i}": -x for i, x in enumerate(RUN.position, 1)})
    same(read(wide), longer=LENGTH)
    apart = [pd.DataFrame({"t": RUN.time, "pos": x}) for x in RUN.position[::-1]]
    same(cf.read_recording(apart), longer=LENGTH)
    assert "over 150 m/s near" in refusal(read, wide.assign(x2=wide.x2.mask(wide.index > 99, wide.x2 + 400)))


@pytest.mark.parametrize(("cars", "way"), [(8, 1), (22, 1), (8, -1)])
def test_a_ring_seen_by_a_camera(read, cars, way):
    run = platoon(cars, 120, cruise=5, spacing=260 / 22)
    order = np.random.default_rng(0).permutation(cars)
    found = read(rows_of(order, t=run.time, position=(way * (run.position[order] + 200) % 260).round(2)))
    rows = np.array(found.names, int)
    assert len(rows) == cars and (np.diff(rows) % cars == 1).all() and "every 260 m, as on a ring" in str(found)
    assert_allclose(found.speed, run.speed[rows], atol=0.05)
    assert_allclose(found.gap[1:], -np.diff(run.position[rows], axis=0) % 260, atol=0.1)


@pytest.mark.parametrize("has_speed", [False, True])
def test_vissim(read, has_speed):
    found = read(made_up.vissim(RUN, NAMES, has_speed))
    same(found, longer=LENGTH, speed=0.05)
    assert found.names == NAMES and "Settings" not in str(found)


@pytest.mark.parametrize("attributes", ["x y speed", "pos speed", "x y pos speed"])
@pytest.mark.parametrize("form", ["xml", "csv"])
def test_sumo_with_few_attributes(read, attributes, form):
    table = made_up.sumo(RUN, NAMES)[["time", "id", *attributes.split()]]
    same(read(made_up.as_fcd(table, form)), longer=LENGTH)


@pytest.mark.parametrize("attributes", ["pos speed", "pos speed lane"])
def test_sumo_drives_a_whole_step_at_its_last_speed(read, attributes):
    speed = RUN.speed[:, ::10]
    run = made_up.Platoon(RUN.time[::10], RUN.position[:, :1] - speed[:, :1] + speed.cumsum(axis=1), speed)
    table = made_up.sumo(run, NAMES)[["time", "id", *attributes.split()]]
    same(read(made_up.as_fcd(table, "xml")), longer=LENGTH, run=run, gap=0.05)


def test_positions_that_start_again_with_no_telling_where_are_refused(read):
    table = rows_of("ab", t=RUN.time, pos=RUN.position[:2] % [[310], [170]], v=RUN.speed[:2])
    assert "unclear who is on which" in refusal(read, table)


@pytest.mark.parametrize("first", ["vehicle", "person"])
def test_sumo_with_a_pedestrian(read, first):
    table = made_up.sumo(RUN, NAMES)
    walker = table[table.id == "7"].assign(id="walker", speed=1.2, pos=1.2 * RUN.time, lane=None)
    text = made_up.as_fcd(pd.concat([table, walker]), "csv").replace("vehicle_", f"{first}_")
    found = read(text)
    same(found, longer=LENGTH)
    assert "Left out: pedestrians walker" in str(found)


@pytest.mark.parametrize(
    ("header", "factors"),
    [
        ("Time,Velocity (km/h),SpaceGap,RelativeVelocity", (3.6, 1)),
        ("t,ego_speed_kmh,lead_distance,closing_speed", (3.6, -3.6)),
        ("t,vEgo,dRel,vRel", (1, 1)),
        ("timestamp,speed,distance,radar_rel_speed [mph]", (1, -1 / 0.44704)),
    ],
)
def test_a_leader_from_a_relative_speed(read, header, factors):
    table = made_up.radar(RUN) * [1, factors[0], 1, factors[1]]
    table.columns = header.split(",")
    found = read(table.assign(track_id=table.index // 100, steering=0.1))
    same(found, slice(2), speed=0.06)
    assert "2023-11-14 22:13:20" in str(found) and "gaps in metres" in str(found)


def test_a_radar_that_loses_its_leader_and_finds_another(read):
    table = made_up.radar(RUN)
    table.loc[100:129, ["gap", "rel_speed"]] = 0, 0
    table.loc[200:229, ["gap", "rel_speed"]] = 252, 0
    table.loc[300:, "gap"] -= 11
    found = read(table)
    lost = (table.gap.isin([0, 252])).to_numpy()
    assert np.isnan([found.gap[1, lost], found.speed[0, lost]]).all() and "the leader in 60 rows" in str(found)
    assert_allclose(found.speed[0, 235:], RUN.speed[0, 235:], atol=0.06)


def test_the_units_of_one_cars_log(read):
    table = made_up.radar(RUN)
    message = refusal(read, table * [1, 3.6, 1, 1])
    assert "km/h" in message and "cf.read_recording" not in message
    same(read(table * [1, 3.6, 1, 1], units={"speed": "km/h"}), slice(2), speed=0.06)
    assert "'relative_speed': 'km/h'})" in refusal(read, made_up.radar(platoon(cruise=8)) * [1, 3.6, 1, 3.6])
    assert "times as fast as column 'rel_speed'" in refusal(read, table.assign(gap=table.gap * 2))
    assert "units={'time': 'ms'})" in refusal(read, table.assign(t=(1000 * table.t).round()))
    assert "Correct time_step=" in refusal(read, table.drop(columns="t"), time_step=0.2)
    with pytest.warns(UserWarning, match="too little to check column 'rel_speed'"):
        read(table.assign(gap=30, rel_speed=0))


@pytest.mark.parametrize("name", ["gap", "distance", "LeadDist", "gap_offset"])
def test_a_lone_gap_is_used_when_named_and_never_dropped_in_silence(read, name):
    table = pd.DataFrame({"t": RUN.time, "v": RUN.speed[1], name: RUN.gap[0].round(3)})
    with pytest.warns(UserWarning, match=f"Left out '{name}', which may be a gap"):
        assert len(read(table).speed) == 1
    assert len(read(table, columns={"gap": None}).speed) == 1
    same(read(table, columns={"gap": name}), slice(2))


def test_a_gap_under_an_unknown_name_is_mentioned(read):
    table = rows_of(NAMES, t=RUN.time, pos=RUN.position, v=RUN.speed, FollowDistNet=made_up.gaps(RUN), time_gap=1.5)
    assert "Left out: 'FollowDistNet', which may be a gap" in str(read(table))
    assert "Left out: the relative speed" in str(read(made_up.radar(RUN).rename(columns={"gap": "d"})))


def test_a_number_that_changes_in_every_row_is_no_vehicle(read):
    table = pd.DataFrame({"t": RUN.time, "v": RUN.speed[0], "node_id": np.arange(len(RUN.time))})
    assert_allclose(read(table).speed, RUN.speed[:1])


@pytest.mark.parametrize("positions", [{}, {"posx": RUN.position, "posy": 25}])
def test_a_distance_with_a_mark_for_the_leader_is_a_gap(read, positions):
    columns = {"time": RUN.time, "distance": made_up.gaps(RUN, -1), "relativeSpeed": 0, "speed": RUN.speed}
    found = read(rows_of(NAMES, "nodeId", **columns, **positions))
    same(found)
    assert "gaps in metres" in str(found)


@pytest.mark.parametrize("columns", [{}, {"gap": "distance"}])
def test_the_leaders_mark_is_no_gap_for_a_follower(read, columns):
    distance = made_up.gaps(RUN, -1)
    distance[2, 100:130] = -1
    found = read(rows_of(NAMES, "nodeId", time=RUN.time, distance=distance, speed=RUN.speed), columns=columns)
    assert_allclose(found.gap, np.where(distance < 0, np.nan, distance))


def test_a_distance_driven_is_no_gap(read):
    driven = RUN.position - RUN.position[:, :1]
    same(read(rows_of(NAMES, t=RUN.time, distance=driven, v=RUN.speed, x=RUN.position)), longer=LENGTH)


def test_rows_with_no_time(read):
    values = np.transpose([*as_logged(RUN.speed, 0.02), *RUN.gap])
    values[150] = np.nan
    text = pd.DataFrame(values).to_csv(header=False, index=False, sep="\t")
    columns = {"speed": [0, 1, 2, 3, 4], "gap": [5, 6, 7, 8]}
    same(read(text, columns=columns, time_step=0.1))
    assert "no column is a time" in refusal(read, text, columns=columns)
    assert f"columns={columns}, time_step=0.1" in refusal(read, text, time_step=0.1)
    same(read(rows_of(NAMES, pos=RUN.position, v=RUN.speed), time_step=0.1), longer=LENGTH)


def test_a_matlab_cell_for_each_run(tmp_path):
    cells = np.empty((5, 1), object)
    cells[:, 0] = [np.zeros((0, 0))] + [np.transpose([RUN.gap[i], *RUN.speed[i : i + 2]]) for i in range(4)]
    savemat(path := tmp_path / "pairs.mat", {"calibration": cells})
    keywords = {"columns": {"speed": [1, 2], "gap": [0]}, "time_step": 0.1}
    same(cf.read_recording(path, run=4, **keywords), slice(2, 4))
    assert "4 runs: 2, 3, 4, 5" in refusal(cf.read_recording, path, **keywords)


@pytest.mark.parametrize("zero", [739000.25, 45040.25])
def test_days(read, zero):
    table = made_up.pair(RUN).assign(t=(zero + RUN.time / 86400).round(9))
    found = read(table)
    same(found, slice(2))
    assert "2023-04-24 06:00:00" in str(found)
    assert "If they are days" in refusal(read, table.assign(t=table.t - zero))
    same(read(table.assign(t=table.t - zero), units={"time": "d"}), slice(2))
    same(read(table, time_step=0.1), slice(2))
    for seconds in (30.0 * np.arange(100), np.append(np.arange(50), 2 * 86400 + np.arange(50))):
        assert read(pd.DataFrame({"t": zero + seconds / 86400, "v": 15})).time[-1] == pytest.approx(seconds[-1])


@pytest.mark.parametrize("header", [True, False])
def test_ngsim_with_a_short_clock(read, header):
    same(read(made_up.ngsim(RUN, [*map(int, NAMES)], start=1163019100).to_csv(index=False, header=header)))


@pytest.mark.parametrize("start", [1163019100, 1113433135300])
def test_an_infinite_time_in_ngsim_is_named(read, start):
    table = made_up.ngsim(RUN, [*map(int, NAMES)], start=start)
    table["Global_Time"] = table.Global_Time.mask(table.index == 7, np.inf)
    assert "Row 9, column 'Global_Time': 'inf' is not a time" in refusal(read, table)


def test_stale_rows_are_left_out(read):
    for table in (made_up.pair(RUN), rows_of(NAMES, t=RUN.time, pos=RUN.position, v=RUN.speed, length=LENGTH)):
        table = table.assign(t=table.t + 7000).sort_index(kind="stable").reset_index(drop=True)
        stale = table.iloc[:6].assign(t=[86000, *(6200 + RUN.time[:5])])
        with pytest.warns(UserWarning, match="Left out 12 rows"):
            found = read(pd.concat([table[:120], stale, table[120:300], stale, table[300:]]))
        same(found, slice(len(found.speed)))


def test_a_command_and_an_acceleration_are_kept(read):
    table = made_up.step_test(RUN)
    found = read(table.assign(accel=table.accel / 9.80665).rename(columns={"accel": "accel (g)"}).drop(index=[50, 51]))
    assert_allclose([found.acceleration[0], found.command[0]], table[["accel", "cmd"]].T, atol=0.01)
    assert read(table.drop(columns="cmd")).acceleration is None
    named = read(table.set_axis(["t", "v", "y1", "u"], axis=1), columns={"acceleration": "y1", "command": "u"})
    assert_allclose([named.acceleration[0], named.command[0]], table[["accel", "cmd"]].T)
    assert read(table.assign(cmd="go")).command is None
    pedal = table.rename(columns={"cmd": "cmd (%)"})
    assert read(pedal).command is None and "The unit '%'" in refusal(read, pedal, columns={"command": "cmd (%)"})
    with pytest.warns(UserWarning, match="9.8. times as fast as its accelerations"):
        read(table.assign(accel=table.accel / 9.80665))


def test_a_named_column_is_used_or_refused(read):
    wide = pd.DataFrame({"t": RUN.time, "k": RUN.gap[0], "lap": RUN.time // 20})
    wide = wide.assign(**{f"v{i}": v for i, v in enumerate(RUN.speed[:3], 1)}, gap2=RUN.gap[0], gap3=RUN.gap[1])
    for columns in (
        {"position": "k"},
        {"position": ["k", None, None]},
        {"gap": ["gap2", "gap3", None, "k"]},
        {"relative_speed": "k"},
        {"command": "k"},
        {"vehicle": "lap"},
    ):
        assert re.search("names column '(k|lap)' as the .*can't be used", refusal(read, wide, columns=columns))
    for role in ("gap", "position", "command"):
        assert "It is empty" in refusal(read, made_up.pair(RUN).assign(k=np.nan), columns={role: "k"})
    apart = [pd.DataFrame({"t": RUN.time, "v": v, "k": gap}) for v, gap in zip(RUN.speed, made_up.gaps(RUN))]
    same(cf.read_recording(apart, columns={"gap": "k"}))  # only the leader's is empty
    lanes = made_up.ngsim(RUN, [*map(int, NAMES)])
    same(read(lanes, columns={"gap": "Space_Headway"}), longer=LENGTH)
    xml = made_up.as_fcd(made_up.sumo(RUN, NAMES).assign(room=made_up.gaps(RUN, 0).ravel()), "xml")
    same(read(xml, columns={"gap": "room"}))
    assert "no field 'rom'" in refusal(read, xml, columns={"gap": "rom"})


def test_no_call_is_offered_that_only_names_speak_for(read):
    for table in (
        pd.DataFrame({"Uhr": RUN.time, "vel_limit": 30, "wide": 1.8}),
        pd.DataFrame({"t": RUN.time, "wide": as_logged(1.8 + 0 * RUN.time, 0.02)[0]}),
        rows_of(NAMES, t=RUN.time, v=RUN.speed),
    ):
        assert "cf.read_recording" not in refusal(read, table)


def test_an_error_of_another_kind_is_not_blamed_on_the_file(read, monkeypatch):
    def broken(*_, **__):
        raise ValueError("out of order")

    monkeypatch.setattr(pd, "read_csv", broken)
    assert refusal(read, made_up.pair(RUN)) == "out of order"


SHORT = platoon(3, 6)
LAYOUTS = {
    "pair": (made_up.pair(SHORT), {}),
    "numbered": (made_up.numbered(SHORT, NAMES[:3]), {}),
    "runs": (made_up.pairs(SHORT, (4, 9)), {"run": 9}),
    "ngsim": (made_up.ngsim(SHORT, (5, 3, 8)), {}),
    "ring": (made_up.emission(SHORT, "abc", 230), {}),
    "westbound": (rows_of("abc", t=SHORT.time, pos=-SHORT.position, v=-SHORT.speed), {}),
    "components": (made_up.drone(SHORT, "abc", 70), {}),
    "frames": (made_up.boxes(SHORT, (5, 3, 8), np.full(3, LENGTH), -1), {"time_step": 0.1}),
    "positions": (rows_of("abc", t=SHORT.time, pos=SHORT.position % 110), {}),
    "vissim": (made_up.vissim(SHORT, "538", False), {}),
    "radar": (made_up.radar(SHORT), {}),
    "nodes": (rows_of("abc", "nodeId", t=SHORT.time, distance=made_up.gaps(SHORT, -1), v=SHORT.speed), {}),
    "no time": (made_up.pair(SHORT).drop(columns="t"), {"time_step": 0.1}),
    "days": (made_up.pair(SHORT).assign(t=739000 + SHORT.time / 86400), {}),
    "step": (made_up.step_test(SHORT), {}),
    "sumo": (made_up.as_fcd(made_up.sumo(SHORT, "abc")[["time", "id", "pos", "speed"]], "xml"), {}),
}
JUNK = "", "nan", "inf", "-1", "0", "1e300", "-9e9", "x", '"', "12:30", "1,5", "é", "\0", "9" * 25, "#", "--"


def damaged(text, rng):
    """With a few lines or cells cut, swapped, repeated or garbled."""
    lines = text.splitlines(keepends=True)
    for _ in range(rng.integers(1, 4)):
        is_cell, at = rng.random() < 0.5, rng.integers(len(lines)) * (rng.random() < 0.85)
        parts = re.split(r'([,;"\n])', lines[at]) if is_cell else lines
        stride = 1 + is_cell
        a, b = np.sort(rng.integers(-(-len(parts) // stride), size=2)) * stride
        match rng.integers(5):
            case 0:
                del parts[a + 1 : b + 1]
            case 1:
                parts[a], parts[b] = parts[b], parts[a]
            case 2:
                parts[a:a] = parts[a:b]
            case 3:
                parts[a] = rng.choice(JUNK)
            case _:
                parts[a] = parts[a][: rng.integers(len(parts[a]) + 1)]
        if is_cell:
            lines[at] = "".join(parts)
    return "".join(lines)


@pytest.mark.parametrize("name", LAYOUTS)
def test_a_damaged_layout_is_read_or_refused_in_our_words(read, tmp_path, name):
    content, keywords = LAYOUTS[name]
    text = content if isinstance(content, str) else content.to_csv(index=False)
    assert len(read(text, **keywords).time) == len(SHORT.time)
    rng = np.random.default_rng(0)
    for _ in range(15):
        try:
            with warnings.catch_warnings(action="ignore", category=UserWarning):
                found = read(damaged(text, rng), **keywords)
        except ValueError as error:
            assert str(error).startswith(str(tmp_path)) and str(error).encode("cp1252").endswith(b".")
        else:
            assert (np.diff(found.time) > 0).all() and np.nanmax(abs(found.speed)) <= 150
