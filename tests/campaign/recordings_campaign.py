"""Check `assess` and `measured_gain` on simulated cars whose truth is known.

    python tests/campaign/recordings_campaign.py [stable cars] [amplifying cars] [first seed]
    python tests/campaign/recordings_campaign.py swings [cars of each kind] [first seed]
    python tests/campaign/recordings_campaign.py next [undetermined cars] [first seed]
    python tests/campaign/recordings_campaign.py edge [cars that just amplify] [first seed]

Each seed gives a law, a manoeuvre, a start and a sensor. The exit status is 1 if a string-stable car is said to
amplify, or an amplifying one to damp; if the swing ratio's interval holds the truth for under 93% of a kind; or if
the next test gives a wrong verdict, or settles fewer than 9 in 10 of the cars with a good sensor.
"""

import itertools
import os
import sys
from collections import Counter, defaultdict
from typing import NamedTuple

os.environ["OPENBLAS_NUM_THREADS"] = "1"

import numpy as np
from scipy.signal import lfilter
from tqdm import tqdm

import ctrlflow as cf
from ctrlflow.recordings.next_test import plan, profile
from ctrlflow.recordings.stretches import Unusable, following
from ctrlflow.recordings.swings import Swings, compare_swings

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
# At 1 Hz, the same white noise is as strong as 0.16 m/s at 10 Hz.
GOOD_SENSORS = ("no noise", "10 Hz"), ("no noise", "1 Hz"), ("white noise", "10 Hz")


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


def boundary(family, speeds):
    """The times just on either side of it. None where even 4 s amplifies."""
    low, high = 0.2, 4.0
    if gains(family(high), OMEGA, speeds).max() > 1:
        return None
    for _ in range(11):
        middle = (low + high) / 2
        low, high = (low, middle) if gains(family(middle), OMEGA, speeds).max() <= 1 else (middle, high)
    return low, high


def draw_law(rng, kind, speeds, stable, clear=False):
    """String stable at each speed, half of them within 2% of the boundary; or with a peak of 1.05 to 2 at each.

    A stable one that is `clear` of the boundary has a time 1.2 to 1.6 times the boundary's.
    """
    while True:
        if not (times := boundary(family := kind(rng), speeds)):
            continue
        high = times[1]
        if stable:
            margin = rng.uniform(1.2, 1.6) if clear else rng.choice([rng.uniform(1, 1.02), rng.uniform(1.02, 1.6)])
            law = family(high * margin)
            if is_stable(law, speeds):
                return law
        else:
            law = family(high * rng.uniform(0.2, 0.9))
            peaks = gains(law, OMEGA, speeds).max(axis=1)
            settles = all(cf.string_stability(law.linearize(speed=speed)).plant_stable for speed in speeds)
            if settles and peaks.min() >= 1.05 and peaks.max() <= 2:
                return law


def cars_of(law):
    return 2 if isinstance(law, cf.CACC) else 1  # its response is that behind a like car, which sends its command


def follow(law, leader):
    return cf.simulate_platoon(law, cars_of(law), leader=leader, output_step=STEP)


def record(rng, run, sensor, first, every):
    """The last two cars as a logger keeps them: with noise, from the sample `first` on, and only `every` so many."""
    size, memory = SENSORS[sensor]
    pole = np.exp(-STEP / memory) if memory else 0.0
    noise = lfilter([np.sqrt(1 - pole**2)], [1, -pole], rng.normal(size=(2, 2, len(run.time) + 200)))[..., 200:]
    series = {"time": run.time, "position": run.position[-2:]}
    series |= {"speed": run.speed[-2:] + size * noise[0], "gap": run.gap[-2:] + 3 * size * noise[1]}
    return cf.Trajectories(**{name: values[..., first::every] for name, values in series.items()})


def draw(seed, stable, clear=False):
    rng = np.random.default_rng([seed, stable])
    kind, manoeuvre = FAMILIES[seed % len(FAMILIES)], MANOEUVRES[seed % len(MANOEUVRES)]
    sensor = rng.choice(list(SENSORS), p=[0.4, 0.2, 0.2, 0.2])
    start = rng.choice(["steady start", "late log", "cut in"], p=[0.6, 0.2, 0.2])
    every = rng.choice([1, 10], p=[0.85, 0.15])
    leader = manoeuvre(rng)
    # A law that isn't linear amplifies only at some speeds, so it is judged where the leader cruises.
    speeds = np.linspace(min(leader[1]), max(leader[1]), 5).clip(1 if stable else max(leader[1]) / 2)
    law = draw_law(rng, kind, speeds if kind in (idm, ovm) else speeds[-1:], stable, clear)
    cars = cars_of(law)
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


def swings_of(run):
    try:
        return compare_swings(following(run, 1, None))
    except Unusable:
        return Swings()


# Each kind of swing case gives a run without noise, and the ratio that its interval should hold.
def copied(rng, seed):
    """Any manoeuvre, copied up to 4 s late and scaled about the mean speed."""
    times, speeds = MANOEUVRES[seed % len(MANOEUVRES)](rng)
    time, scale = np.arange(0, max(times[-1], 60), STEP), 1 if min(speeds) == 0 else rng.choice([0.7, 1, 1, 1.3])
    ahead, own = (np.interp(time - late, times, speeds) for late in (0, rng.uniform(0, 4)))
    speed = np.array([ahead, own.mean() + scale * (own - own.mean())])
    return cf.Trajectories(time=time, position=0 * speed, speed=speed, gap=np.nan * speed), scale


def steady_wave(rng, seed):
    """A linear car behind one sine, whose ratio is its gain there."""
    law, omega = draw_law(rng, FAMILIES[seed % 4], [20], seed % 8 < 4), rng.uniform(0.15, 0.7)
    time = np.arange(0, rng.uniform(120, 400), STEP)
    run = follow(law, (time, 18 + rng.uniform(0.5, 2) * np.sin(omega * time)))
    return run, gains(law, np.array([omega]), [20]).item()


def sampled(rng, seed):
    """Any car for one to five minutes of a wandering leader, against two hours of the same without noise."""
    law = draw_law(rng, FAMILIES[seed % len(FAMILIES)], [15, 18, 21], seed % 12 < 6)
    whole = record(rng, follow(law, wandering(rng, 7200)), "no noise", 0, 1)
    part = slice(1000, 1000 + rng.integers(600, 3000))
    series = {name: getattr(whole, name)[..., part] for name in ("time", "position", "speed", "gap")}
    return cf.Trajectories(**series), swings_of(whole).ratio


def swing_case(kind, seed):
    rng = np.random.default_rng([seed, 2])
    run, truth = kind(rng, seed)
    sensor = str(rng.choice(list(SENSORS)))
    return swings_of(record(rng, run, sensor, 0, rng.choice([1, 10], p=[0.85, 0.15]))), truth, sensor


def swings(count=200, first=0):
    shares = []
    for kind in (copied, steady_wave, sampled):
        cases = [swing_case(kind, seed) for seed in tqdm(range(first, first + count), kind.__name__, mininterval=5)]
        found, truth, sensors = map(np.array, zip(*cases))
        ratio, low, high, _ = found.T
        held = (low - 1e-9 <= truth) & (truth <= high + 1e-9)
        shares.append(held.mean())
        print(
            f"{kind.__name__}: {np.isfinite(ratio).sum()} of {count} have a ratio, and {held.mean():.1%} hold the "
            f"truth. The median error is {np.nanmedian(abs(ratio - truth)):.3f}, and half-width "
            f"{np.nanmedian(high - ratio):.3f}.\n  "
            + ", ".join(f"{name}: {held[sensors == name].mean():.0%}" for name in sorted(set(sensors)))
        )
    return int(min(shares) < 0.93)


def retest(seed):
    """A clear car's labels, and its verdict behind its next test with the same sensor. None if it needs none."""
    stable = seed // len(FAMILIES) % 2 == 0
    case = draw(seed, stable, clear=True)
    result = cf.assess(case.run)
    if result.verdicts[1] != "undetermined":
        return None
    leader = result.next_test(1)
    speeds = np.quantile(leader.speed, [0, 0.5, 1])
    if not (is_stable(case.law, speeds) if stable else gains(case.law, OMEGA, speeds).max(axis=1).min() >= 1.05):
        return None  # a car that isn't linear, and is not clear of the boundary at the test's speeds
    kind, _, sensor, _, rate = case.labels
    run = record(np.random.default_rng([seed, 3]), follow(case.law, leader), sensor, 0, 10 if rate == "1 Hz" else 1)
    verdict, truth = cf.assess(run).verdicts[1], "damps" if stable else "amplifies"
    return (kind, sensor, rate, truth), {truth: "settled", "undetermined": "open"}.get(verdict, "wrong")


def next_tests(count=120, first=0):
    tallies = defaultdict(Counter)
    cases = itertools.islice(filter(None, map(retest, itertools.count(first))), count)
    for labels, outcome in tqdm(cases, "Retesting", count, unit="car", mininterval=5):
        for group in [*enumerate(labels), (4, "good sensors" if labels[1:3] in GOOD_SENSORS else "poor sensors")]:
            tallies[group][outcome] += 1
    print(f"{count} undetermined cars, behind their next test\n{'':16}settled  open  wrong")
    for (_, label), tally in sorted(tallies.items()):
        print(f"{label:16}{tally['settled']:7}{tally['open']:6}{tally['wrong']:7}")
    good = tallies[4, "good sensors"]
    return int(any(tally["wrong"] for tally in tallies.values()) or good["settled"] < 0.9 * good.total())


def just_amplifying(seed):
    """The verdict, behind the next test, on a car whose time is 0.5% to 15% short of the boundary's."""
    rng = np.random.default_rng([seed, 4])
    while True:
        times = boundary(family := FAMILIES[seed % len(FAMILIES)](rng), [18])
        if times and times[0] > 0.2:
            law = family(times[0] * (1 - 10 ** rng.uniform(-2.3, -0.8)))
            run = record(rng, follow(law, profile(plan(18))), rng.choice(list(SENSORS)), 0, 1)
            return cf.assess(run).verdicts[1]


def edge(count=120, first=0):
    tally = Counter(map(just_amplifying, tqdm(range(first, first + count), unit="car", mininterval=5)))
    print(f"{count} cars that just amplify, behind the next test: {dict(tally)}")
    return int(tally["damps"] > 0)


def verdicts(stable=504, amplifying=84, first=0):
    return int(study(stable, first, True) + study(amplifying, first, False) > 0)


if __name__ == "__main__":
    words = sys.argv[1:]
    checks = {"swings": swings, "next": next_tests, "edge": edge}
    check = checks[words.pop(0)] if words and words[0].isalpha() else verdicts
    raise SystemExit(check(*map(int, words)))
