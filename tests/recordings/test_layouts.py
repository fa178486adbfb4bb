"""Each layout gives back the platoon that was written."""

import gzip

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from recordings.logs import LIVELY, drive, openacc, wandering

import ctrlflow as cf

RUN = drive([LIVELY] * 3, wandering(40))
PAIR = {"t": RUN.time, "v_leader": RUN.speed[0], "v_follower": RUN.speed[1], "spacing": RUN.gap[1]}


def same(found, rows=slice(None), tolerance=1e-3, shorter=0.0):
    assert_allclose(found.time, RUN.time, atol=1e-6)
    assert_allclose(found.speed, RUN.speed[rows], atol=tolerance)
    assert_allclose(found.gap[1:], RUN.gap[rows][1:] - shorter, atol=tolerance)
    assert np.isnan(found.gap[0]).all()


def test_openacc_keeps_names_and_drivers(read):
    found = read(openacc(RUN, ["Target", "Škoda", "B", "C"]))
    same(found)
    assert found.names == ("Target", "Škoda", "B", "C")
    assert found.drivers[:, 0].tolist() == ["", "ACC", "ACC", "ACC"]
    assert_allclose(found.position - found.position[0, 0], RUN.position - RUN.position[0, 0], atol=0.01)
    bare = read(openacc(RUN, "abcd").split("\n", 5)[5])
    same(bare)
    assert bare.drivers is None


def test_a_missing_car_keeps_its_row_so_that_nobody_follows_the_wrong_one(read):
    table = {"Time": RUN.time, "Speed2": RUN.speed[0], "Speed3": RUN.speed[1], "Speed5": RUN.speed[3]}
    table |= {"IVS2": RUN.gap[1], "Driver3": np.where(RUN.time < 20, "human", "ACC")}
    found = read("Vehicle_order,a,b,c,d,e,f\nACC,2\n" + pd.DataFrame(table).to_csv(index=False))
    assert np.isnan(found.speed).all(axis=1).tolist() == [True, False, False, True, False, True]
    assert_allclose(found.gap[2], RUN.gap[1])
    assert found.drivers[2, [0, -1]].tolist() == ["Human", "ACC"]
    assert "Not recorded: rows 0, 3, 5" in str(found)
    with pytest.raises(ValueError, match="no speed for its leader"):
        cf.simulate_platoon(LIVELY, 1, leader=found)


@pytest.mark.parametrize(
    ("header", "factors"),
    [
        ("Time (s),Leader Speed (km/h),Follower Speed (km/h),Gap (m)", (1, 3.6, 3.6, 1)),
        ("time_ms,lead_speed_mph,ego_speed_kmh,range [ft]", (1000, 1 / 0.44704, 3.6, 1 / 0.3048)),
        ("TIME,VLEAD,SPEED,DISTANCE", (1, 1, 1, 1)),
        ("timestamp,leadSpeed,followerSpeed,space headway", (1, 1, 1, 1)),
        ("t,Speed (leader) in m/s,Speed (follower) / ft/s,distance to leader", (1, 1, 1 / 0.3048, 1)),
        ("t,v0,v1,gap1", (1, 1, 1, 1)),
        ("t,v1,v2,gap1", (1, 1, 1, 1)),
    ],
)
def test_a_pair_under_usual_names_and_units(read, header, factors):
    table = pd.DataFrame(PAIR) * list(factors)
    table.columns = header.split(",")
    table = table.assign(speed_limit=30, time_gap=1.2, rel_speed=0.5)
    same(read(table[table.columns[::-1]]), slice(2))


def test_a_pair_with_positions(read):
    table = pd.DataFrame(PAIR).drop(columns="spacing").assign(x_leader=RUN.position[0], x_follower=RUN.position[1])
    same(read(table.assign(leader_length=4.5)), slice(2), shorter=4.5)
    same(read(table, vehicle_length=4), slice(2), shorter=4)


def test_keywords_name_columns_and_units(read):
    table = pd.DataFrame(PAIR) * [1, 3.6, 3.6, 1]
    table.columns = ["Uhr", "vorn", "hinten", "Lücke"]
    with pytest.raises(ValueError, match=r"Uhr .0.0., vorn.*columns="):
        read(table)
    columns = {"time": "uhr", "speed": ["vorn", "hinten"], "gap": ["Lücke"]}
    same(read(table, columns=columns, units={"speed": "km/h"}), slice(2))
    with pytest.raises(ValueError, match="suggests speeds in km/h"):
        read(table, columns=columns)
    with pytest.raises(ValueError, match="reverse order"):
        read(table, columns=columns | {"speed": ["hinten", "vorn"]}, units={"speed": "km/h"})
    with pytest.raises(ValueError, match="Did you mean 'Lücke'"):
        read(table, columns=columns | {"gap": ["Lucke"]}, units={"speed": "km/h"})


def long_table(without):
    table = RUN.to_pandas().drop(columns=without)
    return table.assign(vehicle=table.vehicle.map({0: "1.10", 1: "9", 2: "1.1", 3: "4"}))


@pytest.mark.parametrize("without", ["gap", "position", []])
@pytest.mark.parametrize("order", ["vehicle", "time", "none"])
def test_a_long_table_is_ordered_by_its_motion_and_not_by_its_names(read, without, order):
    table = long_table(without)
    found = read(table.sample(frac=1, random_state=0) if order == "none" else table.sort_values([order, "time"]))
    same(found)
    assert found.names == ("1.10", "9", "1.1", "4")


def test_a_long_table_driven_backwards_or_on_separate_clocks(read):
    table = long_table("gap")
    same(read(table.assign(position=-table.position)))
    late = table.vehicle == "9"
    table.loc[late, "time"] += 0.03
    table.loc[late, "position"] += 0.03 * table.speed[late]
    found = read(table)
    assert_allclose(found.gap[1:, 1:-1], RUN.gap[1:, 1 : len(found.time) - 1], atol=0.01)
    assert not any(found.bridged)


def test_long_tables_that_are_no_platoon(read):
    table = long_table("gap")
    with pytest.raises(ValueError, match="order is unknown"):
        read(table.drop(columns="position"))
    assert read(table.drop(columns="position"), vehicles=["9", 4]).names == ("9", "4")
    with pytest.raises(ValueError, match=r"column 'lane'.*lies beside"):
        read(table.assign(lane=(table.vehicle == "9") + 1))
    with pytest.raises(ValueError, match=r"'1\.10' is ahead of '9'"):
        read(table, vehicles=["9", "1.10"])
    with pytest.raises(ValueError, match="positions don't follow its speeds"):
        read(table.assign(position=0.8 * table.position))
    with pytest.raises(ValueError, match="next to no rows"):
        read(table.assign(vehicle=table.vehicle.mask(table.index == 7, "1.1O")))
    with pytest.raises(ValueError, match=r"Row 9, column 'time'.*backwards"):
        read(table.assign(time=table.time.mask(table.index == 7, 0.05)))


def fcd(edges=(("ab", 300.0), (":b_0", 3.0), ("bc", 9e3)), ring=False, leaders=False, lanes="0000"):
    """As SUMO 1.28 writes it: two decimals, and a position that starts again on each edge."""
    lines = [
        '<?xml version="1.0" encoding="UTF-8"?>',
        "",
        "<!-- generated by Eclipse SUMO",
        "<sumoConfiguration/>",
        "-->",
    ]
    lines += ['<fcd-export xmlns:xsi="http://www.w3.org/2001/XMLSchema-instance">']
    for k, time in enumerate(RUN.time):
        lines.append(f'    <timestep time="{time:.2f}">')
        for row in (2, 0, 3, 1):
            place = RUN.position[row, k] - RUN.position.min()
            place %= sum(length for _, length in edges) if ring else np.inf
            edge = 0
            while place > edges[edge][1]:
                place, edge = place - edges[edge][1], edge + 1
            ahead = (
                f'leaderID="f.{row - 1}" leaderGap="{RUN.gap[row, k] - 5:.2f}"' if row else 'leaderID="" leaderGap="-1"'
            )
            lines.append(
                f'        <vehicle id="f.{row}" x="{place * 0.8:.2f}" y="{place * 0.6:.2f}" angle="53.13" type="car" '
                f'speed="{RUN.speed[row, k]:.2f}" pos="{place:.2f}" lane="{edges[edge][0]}_{lanes[row]}" slope="0.00" '
                f"{ahead * leaders}/>"
            )
        lines.append("    </timestep>")
    return "\n".join([*lines, '    <timestep time="40.10"/>', "</fcd-export>\n"])


def test_sumo(read):
    found = read(fcd())
    same(found, tolerance=0.03)
    assert found.names == ("f.0", "f.1", "f.2", "f.3")
    same(read(gzip.compress(fcd().encode()), vehicle_length=5), tolerance=0.03, shorter=5)
    same(read(fcd(leaders=True)), tolerance=0.006, shorter=5)
    same(read(fcd((("ab", 150.0), ("ba", 150.0)), ring=True)), tolerance=0.05)


def test_sumo_files_that_are_refused(read):
    with pytest.raises(ValueError, match="lies beside"):
        read(fcd(lanes="0001"))
    same(read(fcd(lanes="0001"), vehicles=["f.0", "f.1"]), slice(2), 0.03)
    with pytest.raises(ValueError, match=r"Line \d+ is not well-formed"):
        read(fcd()[:5000])
    with pytest.raises(ValueError, match="root is 'routes'"):
        read("<routes><vehicle/></routes>")
    entity = '<!DOCTYPE f [<!ENTITY a "20">]><fcd-export><timestep time="0"><vehicle id="a" speed="&a;"/></timestep>'
    with pytest.raises(ValueError, match="entities"):
        read(entity + "</fcd-export>")


def test_a_drive_cycle_leads_a_platoon(read):
    cycle = read("\ufeffcycSecs,cycMps,cycGrade\n" + "".join(f"{t},{min(t, 9)},0\n" for t in range(5, 60)))
    run = cf.simulate_platoon(LIVELY, 1, leader=cycle)
    assert run.time[-1] == 54
    assert_allclose(run.speed[0], np.minimum(run.time + 5, 9))
    corners = read("Time (s),mph\n0,0\n11,0\n15,10\n23,10\n28,0\n90,0\n")
    assert_allclose(corners.speed[0], [0, 0, 4.4704, 4.4704, 0, 0])


@pytest.mark.parametrize("rows_are_absent", [False, True])
def test_short_dropouts_are_bridged_and_counted_and_long_ones_are_not(read, rows_are_absent):
    table = pd.DataFrame(PAIR)
    lost = [*range(50, 53), *range(100, 110), *range(200, 211)]
    table.loc[lost, ["v_leader", "v_follower", "spacing"]] = np.nan
    table = table.dropna() if rows_are_absent else table
    found = read(table)
    assert found.bridged == (2, 2) and "4 bridged, 2 left empty" in str(found)
    assert_allclose(found.speed[:, :200], RUN.speed[:2, :200], atol=0.1)
    assert np.isnan(found.speed[:, (found.time > 19.95) & (found.time < 21.05)]).all()
    with pytest.raises(ValueError, match=r"missing from 19\.9 to 21\.1 s.*max_dropout"):
        cf.simulate_platoon(LIVELY, 1, leader=found)
    assert read(table, max_dropout=2).bridged == (3, 3)
    assert read(table, max_dropout=0).bridged == (0, 0)
