"""Random cars, as the dicts of `equations`. Each draw gives the cars, and the parameter of theirs that varies."""

import math

LAWS = ("OVM", "Washout", "SpeedFeedback", "ACC", "IDM", "RelativeSpeed", "CACC")
TUNED = {"sensitivity", "beta", "gain", "gap_gain", "speed_gain", "time_gap", "kp", "kd", "time_constant", "max_accel"}


def spread(rng, low, high):
    return math.exp(rng.uniform(math.log(low), math.log(high)))


def pick(rng, options):
    return options[rng.integers(len(options))]


def draw_period(rng):
    return pick(rng, [0.1, 0.25, spread(rng, 0.03, 1)])


def draw_stages(rng, period, delayed):
    delay = spread(rng, 0.02, 0.8)
    if period:
        delay = period * (int(min(delay / period, 6)) + pick(rng, [1, 0.5, rng.random(), rng.random()]))
    lag = pick(rng, [0, spread(rng, 0.02, 0.8), spread(rng, 0.02, 0.8), spread(rng, 1e-8, 1e-3)])
    return {"period": period, "delay": delay * delayed, "lag": lag}


def draw_car(rng, law, stages):
    driver = {"law": "OVM", "sensitivity": spread(rng, 0.5, 3), "gap": rng.uniform(6, 26)}
    time_gap = spread(rng, 0.5, 3)
    match law:
        case "OVM":
            own = driver
        case "Washout":
            own = driver | {"alpha": -spread(rng, 0.3, 10), "beta": spread(rng, 0.2, 5)}
        case "SpeedFeedback":
            own = driver | {"gain": spread(rng, 0.1, 1.5)}
        case "ACC":
            own = {"gap_gain": spread(rng, 0.03, 1), "speed_gain": spread(rng, 0.1, 1.5), "time_gap": time_gap}
        case "IDM":
            own = {"desired_speed": 33, "standstill_gap": 2, "time_gap": time_gap, "speed": rng.uniform(3, 28)}
            own |= {"max_accel": spread(rng, 0.5, 2.5), "comfort_brake": rng.uniform(1, 3)}
        case "RelativeSpeed":
            own = {"time_constant": spread(rng, 0.4, 4)}
        case "CACC":
            own = {"kp": spread(rng, 0.1, 1), "kd": spread(rng, 0.3, 2), "time_gap": time_gap / 2}
            own["link_delay"] = spread(rng, 0.02, 0.4)
    return {"law": law} | own | stages


def tuned(rng, car):
    return pick(rng, [name for name in car if name in TUNED])


def single(rng, period, delayed, laws=LAWS):
    car = draw_car(rng, pick(rng, laws), draw_stages(rng, period, delayed))
    return [car], 0, tuned(rng, car)


def plain_law(rng):
    return single(rng, None, False, LAWS[:-1])


def delayed_law(rng):
    return single(rng, None, True)


def sampled_law(rng):
    return single(rng, draw_period(rng), False)


def sampled_delayed_law(rng):
    return single(rng, draw_period(rng), True)


def hump(rng, room=(0.05, 10), rational=False):
    """Zero frequency is stable by `room`, whatever the lag and the delay. So varying those raises a hump."""
    period = None if rational or rng.random() < 0.7 else draw_period(rng)
    stages = draw_stages(rng, period, not rational) | {"lag": spread(rng, 0.05, 1)}
    car, enough = draw_car(rng, pick(rng, ["ACC", "SpeedFeedback"]), stages), 1 + spread(rng, *room)
    if car["law"] == "ACC":
        car["speed_gain"] = enough / car["time_gap"] - car["gap_gain"] * car["time_gap"] / 2
    else:
        car["gain"] = enough / math.cosh((car["gap"] - 15) / 5) ** 2 - car["sensitivity"] / 2
    return [car], 0, "lag" if rational or period else pick(rng, ["lag", "delay"])


def shallow_hump(rng):
    return hump(rng, (1e-5, 0.05))


def resonance(rng):
    """A driver who hardly heeds the gap, with a long lag. The gain dips, and a resonance brings it back to 1."""
    stages = {"period": None, "delay": spread(rng, 0.05, 0.5), "lag": spread(rng, 0.3, 1.5)}
    car = draw_car(rng, "SpeedFeedback", stages) | {"gap": rng.uniform(21, 27)}
    return [car], 0, pick(rng, ["lag", "delay", "gain"])


def rational_hump(rng):
    return hump(rng, (1e-4, 10), rational=True)


def mix(rng, period, laws, like_motion):
    """CACC needs the lag and the delay of the car ahead, so it is neither first nor behind a different one."""
    cars = []
    for _ in range(rng.integers(2, 5)):
        law, stages = pick(rng, [law for law in laws if cars or law != "CACC"]), draw_stages(rng, period, True)
        if cars and law == "CACC":
            stages = {name: cars[-1][name] for name in stages}
        elif cars and like_motion:
            stages = {name: cars[0][name] for name in stages}
            stages["delay"] += period * int(rng.integers(2))
        elif rng.random() < 0.25:
            stages["delay"] = 0
        cars.append(draw_car(rng, law, stages))
    index = rng.integers(len(cars))
    return cars, index, tuned(rng, cars[index])


def delayed_list(rng):
    return mix(rng, None, LAWS, False)


def sampled_list(rng):
    return mix(rng, draw_period(rng), LAWS, True)


def speed_matching_list(rng):
    """They don't read the gap, so their lags and delays may all differ."""
    return mix(rng, spread(rng, 0.1, 1), ["RelativeSpeed"], False)
