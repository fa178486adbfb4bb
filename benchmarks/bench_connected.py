"""A user's law with a state, a radio and a drivetrain; and long rings of unlike vehicles."""

import control as ct
import numpy as np
from bench_maps import against_a_loop
from bench_recordings import peak_memory
from bench_spectra import farthest
from harness import Row, duration, require, speedup, timed
from own_laws import Connected, OwnCACC

import ctrlflow as cf

CAR = Connected(drivetrain=ct.tf(1, [0.05, 0.4, 1]) * cf.delay(0.1), saturation=(-6, 2))
HUMAN = cf.IDM(desired_speed=33, time_gap=1, standstill_gap=2, max_accel=2, comfort_brake=2, delay=0.5)
BRAKING = {"leader": ([5, 10], [20, 15]), "duration": 120}


def bench_connected_map():
    axes = {"feedforward": np.linspace(0, 1, 200), "latency": np.linspace(0, 2, 200)}
    s, human = ct.tf("s"), HUMAN.linearize(speed=20).pade(4)
    drive, spacing = ct.tf(1, [0.05, 0.4, 1]) * ct.tf(*ct.pade(0.1, 4)), 0.2 + 0.02 / s
    closed = ct.feedback(ct.ss(drive / s), 1 * ct.ss(0.7 + spacing * (1 / s + 1.2)))
    # What no cell changes is built once, as a careful script would.
    near = ct.minreal(closed * ct.ss(spacing / s + 0.7), verbose=False) * human
    far = ct.minreal(ct.ss(ct.tf(closed) * s), verbose=False)

    def pade_model(feedforward, latency):
        return (near + far * ct.ss(ct.tf(*ct.pade(latency, 6)) * feedforward)) * human

    def draw_map(**options):
        return cf.stability_map(CAR, axes, ahead=[HUMAN, HUMAN], speed=20, **options)

    require(0.1 < draw_map().string_stable.mean() < 0.9, "the map has one verdict nearly everywhere")
    work = "200 × 200 map of a connected car behind two delayed humans"
    yield against_a_loop(work, "a python-control loop on Padé models", draw_map, pade_model, 300)


def bench_connected_ring():
    links = ct.ss([], [], [], [[-0.5, 0.3, 0.2]], inputs=["v", "v_ahead[2]", "v_ahead[3]"])
    law = cf.ACC(gap_gain=0.4, speed_gain=0.5, time_gap=1, lag=0.2, control=links)
    composed = cf.ring(law, 500, reduced=True, speed=20)
    ours, verdict = timed(lambda: cf.ring_stability(law, 500, speed=20))
    theirs, poles = timed(lambda: ct.poles(composed))
    error = max(farthest(verdict.poles, poles), farthest(poles, verdict.poles))
    require(error < 1e-9, error)
    work, peer = "Spectrum of a ring of 500 that hears three cars ahead", "`ct.poles` of the composed ring"
    yield speedup(work, peer, ours, theirs, 300, f"poles within {error:.0e}")


def bench_head_to_tail():
    line = [CAR.replace(feedforward=0.1, time_gap=1.1)] * 100
    # Order 2 is the least that gives the peak to six digits. Composing the model isn't counted against the peer.
    model = cf.platoon(line, speed=20).pade(2)["v[100]", :]
    ours, verdict = timed(lambda: cf.string_stability(line, speed=20))
    theirs, (_, (peak, _)) = timed(lambda: (ct.poles(model), ct.linfnorm(model, 1e-7)))
    error = abs(peak / verdict.peak - 1)
    require(error < 1e-5 and verdict.peak > 1.01, (peak, verdict.peak))
    work, peer = "Head to tail of 100 delayed, connected cars", "`ct.poles` and `ct.linfnorm` on Padé models of order 2"
    yield speedup(work, peer, ours, theirs, 100, f"peaks within {error:.0e}")


def tenfold(work, peer, function, small, large):
    (short, _), (long, _) = timed(lambda: function(small)), timed(lambda: function(large))
    return Row(work, peer, long / short, 12, f"{duration(long)} against {duration(short)}", at_most=True)


def bench_long_lines():
    def verdict(n):
        return cf.string_stability([CAR] * n, speed=20)

    yield tenfold("The verdict on 1,000 connected cars", "100 cars", verdict, 100, 1000)
    yield tenfold(
        "A run of 1,000 connected cars", "100 cars", lambda n: cf.simulate_platoon(CAR, n, **BRAKING), 100, 1000
    )


def bench_mixed_ring():
    def verdict(n):
        return cf.ring_stability([cf.OVM(sensitivity=k, delay=0.1) for k in np.linspace(0.8, 1.6, n)], gap=15)

    work = "A ring of 150 unlike delayed vehicles"
    yield tenfold(f"{work}, time", "15 vehicles", verdict, 15, 150)
    small, large = (peak_memory(lambda n=n: verdict(n)) for n in (15, 150))
    yield Row(f"{work}, memory", "15 vehicles", large / small, 12, f"{large / 1e6:.3g} MB", at_most=True)


def bench_users_cacc():
    laws = OwnCACC(lag=0.1), cf.CACC(kp=0.2, kd=0.7, time_gap=0.7, link_delay=0.15, lag=0.1)
    (own, found), (ours, wanted) = (timed(lambda x=x: cf.simulate_platoon(x, 200, **BRAKING)) for x in laws)
    require(abs(found.speed - wanted.speed).max() < 1e-6, "the two laws' runs")
    yield Row("A run of 200 of a user's own CACC", "`CACC`", own / ours, 1.2, duration(own), at_most=True)
