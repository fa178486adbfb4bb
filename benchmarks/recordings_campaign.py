"""Check `assess` and `measured_gain` on simulated cars whose truth is known.

    python benchmarks/recordings_campaign.py [stable cars] [amplifying cars] [first seed]

Each seed gives a law, a manoeuvre, a start and a sensor. The exit status is 1 if a string-stable car is said to
amplify, or an amplifying one to damp.
"""

import os
import sys
from collections import Counter, defaultdict
from typing import NamedTuple

os.environ["OPENBLAS_NUM_THREADS"] = "1"

import numpy as np
from scipy.signal import lfilter
from tqdm import tqdm

import ctrlflow as cf

OMEGA = np.geomspace(1e-3, 10, 400)
STEP = 0.1  # s


# Each family is a law as a function of a time in s. A longer one makes it calmer.
def acc(rng):
    gains = {"gap_gain": 10 ** rng.uniform(-1.7, -0.5), "speed_gain": rng.uniform(0.15, 0.9)}
    law = cf.ACC(**gains, time_gap=1, delay=rng.uniform(0, 0.5), lag=rng.choice([0, rng.uniform(0.1, 0.6)]))
    return lambda time: law.replace(time_gap=time)


def washed_out_acc(rng):
    family, control = acc(rng), cf.Washout(-rng.uniform(0.2, 1), rng.uniform(-0.1, 0.1))
    return lambda time: family(time).replace(control=control)


def cacc(rng):
    stages = {"link_delay": rng.uniform(0.05, 0.4), "delay": rng.uniform(0, 0.2), "lag": rng.uniform(0.1, 0.4)}
    law = cf.CACC(kp=rng.uniform(0.1, 0.4), kd=rng.uniform(0.5, 1), time_gap=1, **stages)
    return lambda time: law.replace(time_gap=time)


def relative_speed(rng):
    stages = {"delay": rng.uniform(0.2, 1), "lag": rng.choice([0, rng.uniform(0.1, 0.5)])}
    return lambda time: cf.RelativeSpeed(time_constant=time, **stages)


def idm(rng):
    limits = {"max_accel": rng.uniform(1, 2.5), "comfort_brake": rng.uniform(1.5, 3)}
    stages = {"delay": rng.uniform(0, 0.3), "lag": rng.choice([0, rng.uniform(0.1, 0.4)])}
    return lambda time: cf.IDM(desired_speed=36, time_gap=time, standstill_gap=2.5, **limits, **stages)


def ovm(rng):
    stages = {"sensitivity": rng.uniform(0.6, 2), "delay": rng.uniform(0, 0.2), "lag": rng.uniform(0.05, 0.2)}
    return lambda time: cf.OVM(speed_scale=17, gap_scale=17 * time, mid_gap=34 * time, **stages)


# Each manoeuvre is the leader's times and speeds.
def speed_change(rng, lasting):
    seconds, speed = rng.choice([60, 120, 300, 600]), rng.uniform(14, 22)
    early, late = rng.uniform(0.1, 15), seconds - lasting - rng.uniform(0.1, 15)
    at = rng.choice([early, late, rng.uniform(early, late)])
    change = rng.choice([-1, 1]) * min(rng.uniform(1, 9), 4 + lasting)
    return [0, at, at + lasting, seconds], [speed, speed, speed + change, speed + change]


def step(rng):
    return speed_change(rng, STEP)


def ramp(rng):
    return speed_change(rng, rng.uniform(2, 25))


def stop(rng):
    """To a standstill, and in half of the runs away again."""
    speed, brake, wait, away = rng.uniform(8, 20), rng.uniform(8, 20), rng.uniform(2, 30), rng.uniform(8, 20)
    before, after = rng.choice([rng.uniform(1, 15), rng.uniform(50, 200)], 2)
    times = np.cumsum([0, before, brake, wait, away, after + 50 * (before < 50)])
    return (
        (times, [speed, speed, 0, 0, speed, speed])
        if before < 50 or rng.random() < 0.5
        else (times[:4], [speed, speed, 0, 0])
    )


def both_ends(rng):
    seconds, first, last = rng.choice([90, 200, 400]), rng.uniform(1, 12), rng.uniform(6, 20)
    return [0, first, first + 5, seconds - last, seconds - last + 5, seconds], rng.uniform(12, 22, 3).repeat(2)


def wandering(rng, seconds=None):
    times = np.arange(0, (seconds or rng.uniform(200, 600)) + 1, rng.choice([3, 5, 10]))
    return times, rng.uniform(15, 21, len(times))


def short(rng):
    return wandering(rng, rng.uniform(50, 100))


def waves(rng):
    times = np.arange(0, rng.uniform(60, 300), STEP)
    return times, 18 + rng.uniform(0.5, 2) * np.sin(rng.uniform(0.1, 0.8) * times)


FAMILIES = acc, washed_out_acc, cacc, relative_speed, idm, ovm
MANOEUVRES = step, ramp, stop, both_ends, short, waves, wandering
# The error in speed in m/s, and for how many seconds it stays correlated
SENSORS = {"no noise": (0, 0), "white noise": (0.05, 0), "loud noise": (0.2, 0), "slow noise": (0.1, 3)}


class Case(NamedTuple):
    labels: tuple[str, ...]
    law: object
    run: object


def gains(law, omega, speeds):
    return np.array([abs(law.linearize(speed=speed)(1j * omega)) for speed in speeds])


def is_linear(law):
    return not isinstance(law, cf.IDM | cf.OVM)


def is_stable(law, speeds):
    """By its verdicts, and by its response on a grid."""
    return gains(law, OMEGA, speeds).max() <= 1 and all(cf.string_stability(law.linearize(speed=v)) for v in speeds)


def draw_law(rng, kind, speeds, stable):
    """String stable at each speed, half of them within 2% of the boundary; or with a peak of 1.05 to 2 at each."""
    while True:
        family, low, high = kind(rng), 0.2, 4.0
        if gains(family(high), OMEGA, speeds).max() > 1:
            continue
        for _ in range(11):
            middle = (low + high) / 2
            low, high = (low, middle) if gains(family(middle), OMEGA, speeds).max() <= 1 else (middle, high)
        if stable:
            law = family(high * rng.choice([rng.uniform(1, 1.02), rng.uniform(1.02, 1.6)]))
            if is_stable(law, speeds):
                return law
        else:
            law = family(high * rng.uniform(0.2, 0.9))
            peaks = gains(law, OMEGA, speeds).max(axis=1)
            settles = all(cf.string_stability(law.linearize(speed=speed)).plant_stable for speed in speeds)
            if settles and peaks.min() >= 1.05 and peaks.max() <= 2:
                return law


def record(rng, run, sensor, first, every):
    """The last two cars as a logger keeps them: with noise, from the sample `first` on, and only `every` so many."""
    size, memory = SENSORS[sensor]
    pole = np.exp(-STEP / memory) if memory else 0.0
    noise = lfilter([np.sqrt(1 - pole**2)], [1, -pole], rng.normal(size=(2, 2, len(run.time) + 200)))[..., 200:]
    series = {"time": run.time, "position": run.position[-2:]}
    series |= {"speed": run.speed[-2:] + size * noise[0], "gap": run.gap[-2:] + 3 * size * noise[1]}
    return cf.Trajectories(**{name: values[..., first::every] for name, values in series.items()})


def draw(seed, stable):
    rng = np.random.default_rng([seed, stable])
    kind, manoeuvre = FAMILIES[seed % len(FAMILIES)], MANOEUVRES[seed % len(MANOEUVRES)]
    sensor = rng.choice(list(SENSORS), p=[0.4, 0.2, 0.2, 0.2])
    start = rng.choice(["steady start", "late log", "cut in"], p=[0.6, 0.2, 0.2])
    every = rng.choice([1, 10], p=[0.85, 0.15])
    leader = manoeuvre(rng)
    # A law that isn't linear amplifies only at some speeds, so it is judged where the leader cruises.
    speeds = np.linspace(min(leader[1]), max(leader[1]), 5).clip(1 if stable else max(leader[1]) / 2)
    law = draw_law(rng, kind, speeds if kind in (idm, ovm) else speeds[-1:], stable)
    cars = 2 if kind is cacc else 1  # its response is that behind a like car, which sends its command
    steady = cf.simulate_platoon(law, cars, leader=leader, duration=STEP)
    state = {"initial_gaps": steady.gap[1:, 0].copy(), "initial_speeds": steady.speed[1:, 0].copy()}
    if start == "cut in":
        state["initial_gaps"][-1] *= rng.uniform(0.6, 1.5)
        state["initial_speeds"][-1] += rng.uniform(-3, 2)
    run = cf.simulate_platoon(law, cars, leader=leader, output_step=STEP, **state)
    first = rng.integers(20, 200) if start == "late log" else 0
    labels = kind.__name__, manoeuvre.__name__, str(sensor), str(start), f"{1 / (every * STEP):g} Hz"
    return Case(labels, law, record(rng, run, sensor, first, every))


def study(count, first, stable):
    """Print a table, and return the number of wrong verdicts."""
    kind, wrong = ("string-stable", "amplifies") if stable else ("amplifying", "damps")
    tallies, errors, covered = defaultdict(Counter), [], []
    for seed in tqdm(range(first, first + count), desc=kind, unit="car", mininterval=5):
        case = draw(seed, stable)
        result = cf.assess(case.run)
        for group in [*enumerate(case.labels), (len(case.labels), "all")]:
            tallies[group][result.verdicts[1]] += 1
        if result.verdicts[1] == wrong:
            tqdm.write(f"\nSeed {seed} {case.labels}: {case.law!r}\n  {result.to_pandas().reason[0]}")
        if (measured := result.gains.get(1)) and is_linear(case.law):
            truth = gains(case.law, measured.omega, [20])[0]
            errors += [*(measured.gain - truth)[measured.trusted]]
            covered += [*((measured.low <= truth) & (truth <= measured.high))[measured.trusted]]
    print(f"\n{count} {kind} cars\n{'':16}amplifies  damps  undetermined")
    for (_, label), tally in sorted(tallies.items()):
        print(f"{label:16}{tally['amplifies']:9}{tally['damps']:7}{tally['undetermined']:14}")
    if errors:
        print(
            f"{len(errors):,} trusted gains of linear cars: the mean error is {np.mean(errors):+.3f}, 95% are within "
            f"{np.quantile(np.abs(errors), 0.95):.3f}, and the band holds the truth for {np.mean(covered):.1%}."
        )
    return sum(tally[wrong] for (_, label), tally in tallies.items() if label == "all")


def main(stable=504, amplifying=84, first=0):
    return int(study(stable, first, True) + study(amplifying, first, False) > 0)


if __name__ == "__main__":
    raise SystemExit(main(*map(int, sys.argv[1:])))
