"""Check verdicts on random boxes against a dense search that shares no code with ctrlflow.

    python tests/campaign/boxes.py [cases] [processes] [first seed]

Each seed gives a box. The time gap at which it stops being stable is found, and the law is given one on either side of
that, for half of the seeds between 1e-6 and 1e-3 of it away. The exit status is 1 on any of `FAILURES`, or if over 1%
of the boxes that are further than 1e-4 from their limit are undecided.
"""

import argparse
import os
from collections import Counter, defaultdict
from concurrent.futures import ProcessPoolExecutor
from dataclasses import dataclass, fields, replace

os.environ["OPENBLAS_NUM_THREADS"] = "1"

import boxes_oracle as oracle
import numpy as np
from boxes_oracle import GAIN, WIDTH, Box
from scipy.optimize import brentq
from tqdm import tqdm

import ctrlflow as cf

STANDSTILL = 80  # m, which leaves a gap under any load
CLEAR, MOST_UNDECIDED = 1e-4, 0.01
ROUNDING = 2e-8  # of the oracle's slack, which is largest for a sampled pair at its lowest frequency
ROUGH, DENSE = (40, 2), (400, 5)  # of a search: points, and bands of frequency
FAILURES = ("false stable", "unconfirmed", "crash")
COLUMNS = (
    "cases",
    "near",
    "inside",
    "stable",
    "refuted",
    "missed",
    "ripple",
    "undecided",
    "clear",
    "clear undecided",
    *FAILURES,
)
LEGEND = f"""
near: within 1e-3 of its limit, as a share of the time gap. clear: further than {CLEAR:g} from it.
inside: at the limit, the worst car is at no corner.
missed: refuted by a car that the oracle confirms, but that its own search didn't find.
ripple: a sampled pair that its plain verdict refutes. That counts the ripple between samples, unlike the oracle.
unconfirmed: refuted by a car that is outside the box, or that the oracle finds stable.
"""


@dataclass(frozen=True, kw_only=True)
class Spaced(cf.Law):
    kp: float
    kd: float
    time_gap: float

    def error(self, gap, speed):
        return gap - STANDSTILL - self.time_gap * speed


@dataclass(frozen=True, kw_only=True)
class Heard(Spaced):
    feed: float
    latency: float

    def acceleration(self, gap, speed, lead_speed, told=cf.signal("acceleration", ahead=1, delay="latency")):
        return self.kp * self.error(gap, speed) + self.kd * (lead_speed - speed) + self.feed * told


@dataclass(frozen=True, kw_only=True)
class Scheduled(Spaced):
    curve: float
    depth: float
    notch: float
    width: float

    def acceleration(self, gap, speed, lead_speed):
        dip = np.interp((speed - self.notch) / self.width, [-1, 0, 1], [0, 1, 0])
        error = self.error(gap, speed) - self.curve * speed**2
        return self.kp * error + self.kd * (1 - self.depth * dip) * (lead_speed - speed)


@dataclass(frozen=True, kw_only=True)
class Bent(Spaced):
    drag: float
    depth: float
    notch: float
    width: float

    def acceleration(self, gap, speed, lead_speed):
        kd = self.kd * (1 - self.depth * np.exp(-(((speed - self.notch) / self.width) ** 2)))
        pull = self.kp * WIDTH * np.tanh(self.error(gap, speed) / WIDTH)
        return pull + kd * (lead_speed - speed) - self.drag * speed**2


@dataclass(frozen=True, kw_only=True)
class States(Spaced):
    ki: float
    smoothing: float
    radar_delay: float
    damping: float
    washout: float

    def add(self, seen, speed):
        return self.error(seen, speed)

    def smooth(self, seen, filtered):
        return (seen - filtered) / self.smoothing

    def follow(self, speed, usual):
        return self.washout * (speed - usual)

    def acceleration(
        self,
        gap,
        speed,
        lead_speed,
        seen=cf.signal("gap", delay="radar_delay"),
        total=cf.state(add),
        filtered=cf.state(smooth),
        usual=cf.state(follow),
    ):
        feedback = self.kp * self.error(seen, speed) + self.ki * total + self.kd * self.smooth(seen, filtered)
        return feedback - self.damping * (speed - usual)


@dataclass(frozen=True, kw_only=True)
class Windows(Spaced):
    gap_window: float
    speed_window: float

    def acceleration(
        self,
        gap,
        speed,
        lead_speed,
        seen=cf.signal("gap", window="gap_window"),
        theirs=cf.signal("speed", ahead=1, window="speed_window"),
        ours=cf.signal("speed", window="speed_window"),
    ):
        return self.kp * self.error(seen, speed) + self.kd * (theirs - ours)


# The ranges from which each value is drawn.
PLANT = {"lag": (0.05, 0.4), "delay": (0.02, 0.2), GAIN: (0.8, 1.2)}
ACC, PD = {"gap_gain": (0.1, 0.6), "speed_gain": (0.3, 1.2)}, {"kp": (0.1, 0.6), "kd": (0.4, 1.2)}
CACC = {"kp": (0.1, 0.4), "kd": (0.5, 1), "link_delay": (0.02, 0.3)}
PID = PD | {"ki": (0.003, 0.04), "filter": (0.03, 0.2)}
HEARD = {"kp": (0.8, 2.2), "kd": (0.2, 0.6), "feed": (0.1, 0.4), "latency": (0.3, 0.9), "lag": (0.05, 0.2)}
IDM = {"desired_speed": (40, 45), "max_accel": (0.8, 2), "comfort_brake": (1.5, 3), "standstill_gap": (1.5, 3)}
DIP = PD | {"depth": (0.1, 0.6), "notch": (11, 19)}
STATES = PD | {"ki": (0.003, 0.03), "smoothing": (0.03, 0.2), "radar_delay": (0.01, 0.1)}
TRUCK = {"mass": (18e3, 32e3), "drag_area": (4, 7), "rolling": (0.005, 0.008), "grade": (-0.02, 0.01)}
TRUCK |= {"engine_lag": (0.3, 0.6), "brake_lag": (0.15, 0.4), "nominal_mass": (22e3, 28e3)}
PERIOD = {"period": (0.02, 0.2)}
# A kind has a law, its response, those ranges, and whether its fleet is mixed.
KINDS = {
    "acc": (cf.ACC, oracle.acc, ACC, True),
    "cacc": (cf.CACC, oracle.cacc, CACC, False),
    "cacc, mixed": (cf.CACC, oracle.cacc, CACC, True),
    "pid": (cf.SpacingControl, oracle.pid, PID, True),
    "heard": (Heard, oracle.heard, HEARD, True),
    "heard, alike": (Heard, oracle.heard, HEARD, False),
    "idm": (cf.IDM, oracle.idm, IDM | {"exponent": (3, 5)}, True),
    "scheduled": (Scheduled, oracle.scheduled, DIP | {"width": (0.002, 3), "curve": (0.0005, 0.004)}, True),
    "bent": (Bent, oracle.bent, DIP | {"width": (0.05, 3), "drag": (1e-4, 3e-4)}, True),
    "states": (States, oracle.states, STATES | {"damping": (0.02, 0.2), "washout": (0.5, 2)}, True),
    "windows": (Windows, oracle.windows, PD | {"gap_window": (0.05, 0.8), "speed_window": (0.05, 0.5)}, True),
    "sampled acc": (cf.ACC, oracle.sampled_acc, ACC | PERIOD, False),
    "sampled acc, mixed": (cf.ACC, oracle.sampled_acc, ACC | PERIOD, True),
    "sampled cacc": (cf.CACC, oracle.sampled_cacc, CACC | PERIOD, False),
    "sampled cacc, mixed": (cf.CACC, oracle.sampled_cacc, CACC | PERIOD, True),
    "truck": (cf.ACC, oracle.acc, TRUCK | {"gap_gain": (0.08, 0.25), "speed_gain": (0.3, 0.8)}, True),
    "truck cacc, mixed": (cf.CACC, oracle.cacc, TRUCK | CACC, True),
}
# The costly kinds come round less often. The length is odd, so that each kind gets odd seeds and even.
COSTLY = ("truck", "truck cacc, mixed", "sampled cacc", "sampled cacc, mixed")
SCHEDULE = [*KINDS, *[name for name in KINDS if name not in COSTLY] * 2, "acc", "cacc, mixed"]


def filled(kind, car, **given):
    return kind(**{field.name: car[field.name] for field in fields(kind) if field.name in car} | given)


def law_of(kind, car):
    given = {"drivetrain": filled(cf.Powertrain, car), "standstill_gap": STANDSTILL} if "mass" in car else {}
    if kind is cf.SpacingControl:
        given["feedback"] = filled(cf.PID, car)
    return filled(kind, car, **given)


def draw_box(rng, response, ranges, mixed):
    car = {}
    for name, (low, high) in (PLANT | ranges).items():
        car[name] = float(low * (high / low) ** rng.random() if low > 0 else rng.uniform(low, high))
    fixed = {"notch", "width", "nominal_mass", *["period"] * mixed, *["lag"] * ("mass" in car)}
    names = [name for name in rng.permutation(list(car)).tolist() if name not in fixed]
    names.sort(key=lambda name: name != "latency")
    sides = {}
    for name in names[: rng.integers(6, 11) if rng.random() < 0.06 else rng.integers(1, 6)]:
        spread = rng.uniform(0.02, 0.08 if name == "desired_speed" else 0.3)
        half = 0.05 * spread if name == "grade" else car[name] * (1 if name == "latency" else spread)
        sides[name] = car[name] - half, car[name] + half
    if "lag" in sides and response is oracle.acc and rng.random() < 0.3:
        sides["lag"] = 0.0, sides["lag"][1]
    if car.keys() & {"notch", "mass", "desired_speed"}:
        sides["speed"] = rng.uniform(2, 10), rng.uniform(20, 30)
    car |= {GAIN: 1.0, "filtered": bool(rng.integers(2))}
    if "mass" in car:
        car |= {"lag": 0.0, "power": float(rng.choice([1e6, np.inf]))}  # neither limits any of these trucks
    return Box(response, car, sides, mixed)


def at(box, time_gap):
    return replace(box, car=box.car | {"time_gap": float(time_gap)})


def find_limit(box, rng):
    """A time gap at which it stops being stable, and the worst point there; or None."""
    for safe in rng.permutation([1.5, 2.5, 4, 6]):
        if at(box, safe).search(rng, *ROUGH)[0] > 0:
            break
    else:
        return None
    # A long time gap fails too, at a resonance, which is where a latency has its worst value inside the box.
    limit, known = 2 * safe if "latency" in box.sides or rng.random() < 0.15 else 0.15, []
    for _ in range(12):
        point = at(box, limit).search(rng, *ROUGH, known)[1]

        def slack(time_gap, point=point):
            return at(box, time_gap).slack(point)

        if slack(limit) > -ROUNDING:
            return (limit, point) if known and at(box, limit).search(rng, *ROUGH)[0] > -1e-6 else None
        if slack(safe) <= 0:
            return None
        limit, known = brentq(slack, limit, safe, xtol=1e-12), [point]
    return None


def draw(seed):
    """A kind's name, a box, its worst point at the limit, and how far it is from that limit."""
    rng, name = np.random.default_rng(seed), SCHEDULE[seed % len(SCHEDULE)]
    while True:
        box = draw_box(rng, *KINDS[name][1:])
        if found := find_limit(box, rng):
            distance = 10 ** (rng.uniform(-6, -3) if seed % 2 else rng.uniform(-3, -0.7))
            return name, at(box, found[0] * (1 + rng.choice([-1, 1]) * distance)), found[1], distance


def judge(kind, box):
    uncertain = {name: ends for name, ends in box.sides.items() if name != "speed"}
    return cf.string_stability(
        law_of(kind, box.car), speed=box.sides.get("speed", 15), uncertain=uncertain, mixed=box.mixed
    )


def is_confirmed(box, verdict):
    named = [verdict.worst, *([verdict.worst_ahead] if verdict.worst_ahead else [])]
    if not all(box.sides[name][0] <= x <= box.sides[name][1] for own in named for name, x in own.items()):
        return False
    car = box.car | verdict.worst
    return box.slack_of(car, car | verdict.worst_ahead if verdict.worst_ahead else car) < 0


def has_ripple(kind, box, verdict):
    if "period" not in box.car or not verdict.worst_ahead:
        return False
    law = law_of(kind, box.car)
    return not cf.string_stability([law.replace(**verdict.worst)], leader=law.replace(**verdict.worst_ahead))


def check(seed):
    """One box's kind, the columns in which it counts, and a line for each that is worth a look."""
    name, box, point, distance = draw(seed)
    where = f"seed {seed} ({name}), {distance:.1e} from the limit"
    try:
        verdict = judge(KINDS[name][0], box)
    except Exception as error:  # so that one crash doesn't end a long run
        return name, Counter(["cases", "crash"]), [f"crash: {where}, {error!r}"]
    slack = box.search(np.random.default_rng([seed, 1]), *DENSE, [point])[0]
    refuted = verdict.decided and not verdict.stable
    confirmed = refuted and is_confirmed(box, verdict)
    ripple = refuted and not confirmed and has_ripple(KINDS[name][0], box, verdict)
    found = {
        "cases": True,
        "near": distance < 1e-3,
        "inside": (abs(point[:-1] - 0.5) < 0.49).any(),
        "stable": verdict.stable,
        "refuted": refuted,
        "missed": confirmed and slack > ROUNDING,
        "undecided": not verdict.decided,
        "clear": distance > CLEAR,
        "clear undecided": distance > CLEAR and not verdict.decided,
        "false stable": verdict.stable and slack < -ROUNDING,
        "ripple": ripple,
        "unconfirmed": refuted and not (confirmed or ripple),
    }
    tally = Counter(column for column, counts in found.items() if counts)
    said = " ".join(str(verdict).split())
    lines = [
        f"{own}: {where}, slack {slack:.1e}. {said}" for own in (*FAILURES, "clear undecided", "ripple") if tally[own]
    ]
    return name, tally, lines


def report(results):
    """Print the failures and the tally, and return the exit status."""
    tallies, total = defaultdict(Counter), Counter()
    for kind, tally, lines in results:
        tallies[kind].update(tally)
        total.update(tally)
        for line in lines:
            tqdm.write(line)
    print(f"{'':20}", *COLUMNS, sep="  ")
    for kind, tally in {**tallies, "all": total}.items():
        print(f"{kind:20}", *(f"{tally[name]:{len(name)},}" for name in COLUMNS), sep="  ")
    print(LEGEND)
    return int(any(total[name] for name in FAILURES) or total["clear undecided"] > MOST_UNDECIDED * total["clear"])


def main():
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("cases", type=int, nargs="?", default=5000)
    parser.add_argument("processes", type=int, nargs="?")
    parser.add_argument("first", type=int, nargs="?", default=0, help="the first seed")
    args = parser.parse_args()
    seeds = range(args.first, args.first + args.cases)
    with ProcessPoolExecutor(args.processes) as pool:
        return report(tqdm(pool.map(check, seeds, chunksize=5), total=len(seeds), unit="box", mininterval=5))


if __name__ == "__main__":
    raise SystemExit(main())
