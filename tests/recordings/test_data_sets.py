"""The layouts of public data sets, with other names, more columns, dropouts and noise."""

import re

import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from numpy.testing import assert_allclose
from recordings import made_up
from recordings.made_up import FOOT, LENGTH, as_logged, platoon
from scipy.io import savemat

import ctrlflow as cf

RUN = platoon()
NAMES = ("52", "7", "310", "48", "9")
BY_PLACE = {"time": 0, "speed": 1, "position": 2}
GPS = {"time": 1, "longitude": 2, "latitude": 3, "speed": 4}


def same(found, rows=slice(None), longer=0.0, run=RUN):
    """To within the noise, and what a straight line misses across a dropout."""
    assert_allclose(found.time, run.time, atol=1e-6)
    assert_allclose(found.speed, run.speed[rows], atol=0.04)
    assert_allclose(found.gap[1:], -np.diff(run.position[rows], axis=0) - LENGTH + longer, atol=0.08)


def offered(source, **keywords):
    """The message of a refusal, and the result of the call that it ends with."""
    with pytest.raises(ValueError, match=r"cf\.read_recording") as caught:
        cf.read_recording(source, **keywords)
    message = str(caught.value)
    return message, eval(message[message.index("cf.read_recording") : -1], {"cf": cf, "source": source})


def test_numbered_cars(read):
    table = made_up.numbered(RUN, NAMES)
    found = read(table)
    same(found, longer=LENGTH)
    assert_allclose(found.position, RUN.position, atol=0.04)
    assert found.names == NAMES and "Assumed: gaps are front to front" in str(found)
    found = read(table, vehicle_length=LENGTH, vehicles=NAMES[1:4])
    same(found, slice(1, 4))
    assert "front to front" not in str(found) and "Left out: vehicles 52, 9" in str(found)


def test_cars_numbered_from_the_back_are_refused_with_the_right_order():
    backwards = RUN._replace(position=RUN.position[::-1], speed=RUN.speed[::-1])
    same(offered(made_up.numbered(backwards, NAMES))[1], longer=LENGTH)


def test_prefixed_cars_with_rows_out_of_order(read):
    order = np.arange(len(RUN.time))
    order[[50, 51, 200, 201, 202]] = 51, 50, 202, 200, 201
    with pytest.warns(UserWarning, match="Sorting moved 5 rows"):
        found = read(made_up.prefixed(RUN).iloc[order])
    same(found)
    assert "Date: 11/18/2023" in str(found)


def test_two_measured_speeds_a_car_are_listed():
    message, found = offered(made_up.prefixed(RUN, ("GPS", "CAN")))
    assert all(f"{car}_{sensor}_speed" in message for car in ("leader", "follower4") for sensor in ("GPS", "CAN"))
    same(found)


@pytest.mark.parametrize("names", [(4, 9, 0, 31), ("dry", "wet", "Night 1", "07")])
def test_many_runs(read, names):
    table = made_up.pairs(RUN, names)
    for row, name in enumerate(names):
        same(read(table, run=name), slice(row, row + 2))
    message, found = offered(table)
    assert f"4 runs: {', '.join(map(str, names))}" in message
    same(found, slice(2))
    with pytest.raises(ValueError, match="no run '5'"):
        read(table, run=5)
    same(read(table.drop(columns="Trajectory_ID"), run=3), slice(2, 4))


def traffic():
    """Two lanes, and later another car with a number that was used before."""
    beside = made_up.ngsim(platoon(2, cruise=11), (8, 55), lane=2)
    later = made_up.ngsim(platoon(1, 10), (7,), start=1113434135300)
    return pd.concat([made_up.ngsim(RUN, [*map(int, NAMES)]), beside, later]).sort_values("Vehicle_ID", kind="stable")


SAVED = {
    "as published": lambda table: table.to_csv(index=False),
    "as text with no header": lambda table: table.to_string(index=False, header=False),
    "from the agency's site": lambda table: (
        table.sample(frac=1, random_state=0)
        .assign(O_Zone=None, Location="i-80", Global_Time=lambda table: table.Global_Time.map("{:,}".format))
        .rename(columns={"v_Length": "v_length"})
        .to_csv(index=False)
    ),
    "in metres": lambda table: table.assign(
        **{name: table[name] * FOOT for name in ("Local_X", "Local_Y", "v_Length", "v_Vel", "Space_Headway")}
    ).to_csv(index=False),
}


@pytest.mark.parametrize("how", SAVED)
def test_ngsim(read, how):
    found = read(SAVED[how](traffic()))
    same(found)
    assert found.names == NAMES and "2005-04-13" in str(found)
    assert sorted(re.search(r"Left out: ([\d, ]+), in other lanes", str(found))[1].split(", ")) == ["55", "7", "8"]


def test_ngsim_platoons_are_picked_by_number_or_by_name(read):
    same(read(traffic(), run=2), run=platoon(2, cruise=11))
    same(read(traffic(), vehicles=[7, 310]), slice(1, 3))
    with pytest.raises(ValueError, match="'55' follows '52' for under"):
        read(traffic(), vehicles=[52, 55])


def test_ngsim_has_no_gap_while_another_car_is_ahead(read):
    table = traffic()
    table.loc[(table.Vehicle_ID == 310) & (table.Frame_ID >= 312), "Preceding"] = 55
    assert np.array_equal(np.isnan(read(table).gap[2]), RUN.time >= 30)


@settings(max_examples=10)
@given(st.permutations(range(5)), st.sampled_from([",", "\t", " "]))
def test_a_file_a_car_is_ordered_by_its_positions(tmp_path_factory, numbers, separator):
    folder = tmp_path_factory.mktemp("cars")
    for number, *own in zip(numbers, as_logged(RUN.speed, 0.02), as_logged(RUN.position, 0.02)):
        rows = np.transpose([RUN.time, *own, 0 * RUN.time])
        np.savetxt(folder / f"veh{number}.txt", rows[np.isfinite(rows[:, 1])], "%.3f", separator)
    (folder / "photo.jpg").touch()
    found = cf.read_recording(folder, columns=BY_PLACE, vehicle_length=LENGTH)
    same(found)
    assert found.names == tuple(f"veh{number}" for number in numbers) and "photo.jpg" in str(found)
    same(offered(sorted(folder.glob("*.txt")))[1], longer=LENGTH)


def test_files_with_only_speeds_keep_the_order_of_their_list():
    tables = [pd.DataFrame({"t": RUN.time, "v": speed}) for speed in RUN.speed]
    found = cf.read_recording(tables)
    assert_allclose(found.speed, RUN.speed)
    assert "Assumed: the vehicles are listed from front to back" in str(found)
    with pytest.raises(ValueError, match="shares no time with the others"):
        cf.read_recording([tables[0], tables[1].assign(t=RUN.time + 500)])


def fixes(run, row, radius, place, first=0, offset=0.0):
    longitude, latitude = made_up.in_degrees(*made_up.on_circle(run.position[row], radius), *place)
    # The GPS week ends 20 s into the run.
    stamps = [f"{2200 + int(time // 604800)}:{time % 604800:.3f}" for time in 604780 + offset + run.time]
    columns = [np.arange(len(stamps)) + 1, stamps, longitude, latitude, run.speed[row]]
    return pd.DataFrame(dict(enumerate(columns))).iloc[first:]


@settings(max_examples=15)
@given(st.floats(60, 2000), st.sampled_from([-1, 1]), st.floats(-170, 170), st.floats(10, 65), st.sampled_from([-1, 1]))
def test_gaps_from_gps_run_along_the_bend(radius, turn, longitude, latitude, hemisphere):
    tables = [fixes(RUN, row, turn * radius, (longitude, hemisphere * latitude)) for row in (3, 0, 4, 2, 1)]
    found = cf.read_recording(tables, columns=GPS, vehicle_length=LENGTH)
    assert_allclose(found.speed, RUN.speed)
    assert_allclose(found.gap[1:], RUN.gap, atol=0.05)


def test_a_sheet_a_car_from_loggers_with_their_own_clocks(tmp_path):
    offsets, firsts = [0, 0.03, 0.07], [0, 12, 31]
    run, truth = platoon(3, offsets=offsets), platoon(3)
    with pd.ExcelWriter(path := tmp_path / "test 4.xlsx") as book:
        pd.DataFrame([["Driven in the rain"]]).to_excel(book, sheet_name="notes", header=False, index=False)
        for row, name in ((2, "Lincoln"), (0, "Van"), (1, "Coupé")):
            table = fixes(run, row, 80, (-82.4, 28.1), firsts[row], offsets[row]).drop(range(200 + row, 204))
            table.to_excel(book, sheet_name=name, header=False, index=False)
    found = offered(path, vehicle_length=LENGTH)[1]
    assert found.names == ("Van", "Coupé", "Lincoln") and np.isnan(found.speed[2, :31]).all()
    assert_allclose(found.gap[1:, 32:400], truth.gap[:, 32:400], atol=0.05)
    assert "Left out: the sheets notes" in str(found) and "2022-03-12" in str(found)


def test_matlab(tmp_path):
    path, speed, gap = tmp_path / "run.mat", as_logged(RUN.speed, 0.02), as_logged(RUN.gap, 0.02)
    savemat(path, {"log": np.transpose([RUN.time, *speed[2::-1], *gap[:2]]), "rate": 10.0})
    same(cf.read_recording(path, columns={"time": 0, "speed": [3, 2, 1], "gap": [4, 5]}), slice(3))
    message, found = offered(path)
    assert "log (401×6 double), rate (1×1 double)" in message
    same(found, slice(3))
    pair = {"t": RUN.time, "v_lead": speed[0], "v_ego": speed[1], "gap": gap[0]}
    savemat(path, {"dry": pair, "wet": pair | {"v_lead": speed[1], "v_ego": speed[2], "gap": gap[1]}})
    same(cf.read_recording(path, sheet="wet"), slice(1, 3))
    path.write_bytes(path.read_bytes()[:300])
    with pytest.raises(ValueError, match="can't be read as a MATLAB file"):
        cf.read_recording(path)


def test_flows_ring(read):
    names = ("rl_0", "idm_10", "idm_9", "idm_2", "idm_1")
    found = read(made_up.emission(RUN, names, 230), vehicle_length=LENGTH)
    same(found)
    assert found.names == names


def test_a_full_ring_is_opened_at_one_gap(read):
    run = platoon(22, cruise=5, spacing=260 / 22)
    found = read(made_up.emission(run, [f"idm_{21 - row}" for row in range(22)], 260))
    rows = np.array([21 - int(name[4:]) for name in found.names])
    assert len(rows) == 22 and (np.diff(rows) % 22 == 1).all()
    assert_allclose(found.gap[1:], -np.diff(run.position[rows], axis=0) % 260, atol=0.05)


def pair(speed=1.0, gap=1.0):
    columns = {"t": RUN.time, "v_follower": speed * RUN.speed[1], "v_leader": speed * RUN.speed[0]}
    return pd.DataFrame(columns | {"spacing": gap * RUN.gap[0]})


@pytest.mark.filterwarnings("error")
def test_unstated_units_are_said_and_implausible_ones_warn(read):
    assert "gaps in metres, since no unit is stated. If not, pass them as in units=" in str(read(pair()))
    with pytest.warns(UserWarning, match=r"ordinary in feet.*'ft/s'"):
        assert "gaps in metres" in str(read(pair(1 / FOOT, 1 / FOOT)))
    with pytest.warns(UserWarning, match="ordinary in km/h"):
        read(pair(3.6).drop(columns="spacing"))
    found = read(pair(1 / FOOT, 1 / FOOT), units={"speed": "ft/s", "gap": "ft"})
    same(found, slice(2))
    assert "Units: speeds in ft/s, gaps in ft" in str(found)


@pytest.mark.parametrize("factors", [(3.6, 1), (1 / 0.44704, 1), (1, 1 / FOOT), (1 / 0.44704, 1 / FOOT)])
def test_units_that_disagree_are_refused_with_those_that_agree(factors):
    same(offered(pair(*factors))[1], slice(2))


@settings(max_examples=15)
@given(st.permutations(range(6)))
def test_the_call_for_unknown_names_finds_each_column(order):
    columns = [RUN.time, *as_logged(RUN.speed[:3], 0.02), *as_logged(RUN.gap[:2], 0.02)]
    message, found = offered(pd.DataFrame({f"Kanal {'ABCDEF'[at]}": columns[i] for at, i in enumerate(order)}))
    assert all(f"Kanal {letter} (" in message for letter in "ABCDEF")
    same(found, slice(3))


def test_a_window(read):
    for table in (pair(), traffic()):
        found = read(table, window=(10, 25))
        assert_allclose(found.speed[:2], RUN.speed[:2, 100:251], atol=1e-3)
        assert found.time[[0, -1]].tolist() == [10, 25] and "all but 10 to 25 s" in str(found)
    assert read(pair(), window=(30, None)).time[[0, -1]].tolist() == [30, 40]
    with pytest.raises(ValueError, match="run from 0 to 40 s, so none lies from 50 to 60"):
        read(pair(), window=(50, 60))
    with pytest.raises(ValueError, match="doesn't end after it starts"):
        read(pair(), window=(20, 10))


def test_a_data_frame_is_read_with_its_index_and_left_as_it_was():
    table = pair()
    stamps = pd.Timestamp("2024-02-01 14:05", tz="UTC") + pd.to_timedelta(table.t, "s")
    for frame in (table, table.set_index("t"), table.drop(columns="t").set_axis(stamps), table.convert_dtypes()):
        before = frame.copy()
        same(cf.read_recording(frame), slice(2))
        pd.testing.assert_frame_equal(frame, before)


def test_a_saved_simulation_with_accelerations_and_commands(read):
    gap = np.vstack([np.full(len(RUN.time), np.nan), RUN.gap])
    table = cf.Trajectories(**RUN._asdict(), gap=gap).to_pandas()
    table = table.assign(acceleration=0.3, command=np.where(table.vehicle > 0, 0.2, np.nan))
    same(read(table))
    same(cf.read_recording(table))
