"""Each law's transfer function, derived from its equation. It shares no code with ctrlflow.

A car is a dict of its law's name, its parameters and its operating point. `xp` is numpy or mpmath.
With a period τ, q = e^(−sτ) is a delay of one sample, and the rate σ = (1 − q)/τ stands where s would.
"""

import math

import numpy as np


def slopes(car, xp):
    """The command's derivatives by the gap, the speed and the leader's speed."""
    match car["law"]:
        case "OVM":  # with the default scales
            slope, feedback = 1 - xp.tanh((car["gap"] - 15) / 5) ** 2, car.get("gain", 0)
            return car["sensitivity"] * slope, -car["sensitivity"] - feedback, feedback
        case "ACC":
            return car["gap_gain"], -car["gap_gain"] * car["time_gap"] - car["speed_gain"], car["speed_gain"]
        case "CACC":
            return car["kp"], -car["kp"] * car["time_gap"] - car["kd"], car["kd"]
        case "RelativeSpeed":
            return 0, -1 / car["time_constant"], 1 / car["time_constant"]
        case "IDM":  # with the default exponent
            accel, speed = car["max_accel"], car["speed"]
            free, wanted = (speed / car["desired_speed"]) ** 4, car["standstill_gap"] + speed * car["time_gap"]
            gap = wanted / xp.sqrt(1 - free)
            push = 2 * accel * wanted / gap**2
            by_lead = push * speed / (2 * xp.sqrt(accel * car["comfort_brake"]))
            return push * wanted / gap, -4 * accel * free / speed - push * car["time_gap"] - by_lead, by_lead


def rate(car, s, xp):
    return -xp.expm1(-s * car["period"]) / car["period"] if car["period"] else s


def pole(time_constant, period, sigma, xp):
    """1 − pq, where p is what a lag keeps over one period."""
    return period * sigma * xp.exp(-period / time_constant) - xp.expm1(-period / time_constant)


def held(car, sigma, since, xp):
    """The acceleration and σ·speed for a unit held command, `since` seconds after each one arrives.

    They are 1 − q times the z-transforms of the step responses 1 − e^(−t/lag) and t − lag·(1 − e^(−t/lag)).
    """
    period, lag = car["period"], car["lag"]
    accel = 1 - xp.exp(-since / lag) * (sigma * period / pole(lag, period, sigma, xp)) if lag else 1
    return accel, 1 + sigma * (since - period - lag * accel)


def arrival(car):
    """How many samples old the command in force just before a sample is, and how long it has acted."""
    age = math.floor(car["delay"] / car["period"] + 1e-12) + 1
    return age, age * car["period"] - car["delay"]


def motion(car, s, sigma, xp):
    """The acceleration, σ·speed and σ²·position for a unit command."""
    period, lag = car["period"], car["lag"]
    if not period:
        return (xp.exp(-s * car["delay"]) / (1 + lag * s),) * 3
    age, since = arrival(car)
    accel, speed = held(car, sigma, since, xp)
    q, late = 1 - period * sigma, xp.exp(-s * (age * period))
    position = q * (1 + q) / 2 + sigma * (since * q + sigma * (since**2 / 2) - lag * speed)
    return late * accel, late * speed, late * position


def washout(car, sigma, xp):
    if "beta" not in car:
        return 0
    if period := car["period"]:
        return sigma * (car["beta"] * period) / pole(-1 / car["alpha"], period, sigma, xp)
    return car["beta"] * sigma / (sigma - car["alpha"])


def transfer(car, s, xp):
    """G's numerator and denominator. Neither has an unstable pole, and the denominator tends to 1 with s."""
    sigma, period = rate(car, s, xp), car["period"]
    by_gap, by_speed, by_lead = slopes(car, xp)
    accel, speed, position = motion(car, s, sigma, xp)
    if car["law"] == "RelativeSpeed":
        return by_lead * speed / (sigma + 1), (sigma - by_speed * speed) / (sigma + 1)
    spacing, speed, square = (by_gap + washout(car, sigma, xp)) * position, sigma * speed, sigma * sigma
    ahead, own = spacing + by_lead * speed, spacing - by_speed * speed
    if car["law"] == "CACC":
        time_gap, link = car["time_gap"], car["link_delay"]
        if period:
            link = math.ceil(link / period - 1e-12) * period
            smooth = (period * sigma - 1) * xp.expm1(-period / time_gap) / pole(time_gap, period, sigma, xp)
        else:
            smooth = 1 / (1 + time_gap * s)
        ahead = smooth * (ahead + square * xp.exp(-s * link))
        own = smooth * (own + car["kd"] * time_gap * square * accel)
    scale = (sigma + 1) * (sigma + 1)
    return ahead / scale, (square + own) / scale


def behind_sinusoid(car, s, xp):
    """The factor by which G changes where a sampled car follows a true sinusoid, not a like car. Not for CACC."""
    sigma = rate(car, s, xp)
    by_gap, _, by_lead = slopes(car, xp)
    _, speed, position = motion(car, s, sigma, xp)
    by_gap = by_gap + washout(car, sigma, xp)
    return (by_gap / s + by_lead) / (by_gap * position / (sigma * speed) + by_lead)


def widest_moment(car, omega):
    """For each frequency, how long after a command arrives the speed swings most."""
    period, lag = car["period"], car["lag"]
    if not lag:  # the speed runs straight between arrivals
        return np.zeros(len(omega))
    sigma = rate(car, 1j * omega, np)
    tries = np.append(np.arange(12) * period / 12, lag * np.array([0.2, 0.7, 2, 5]) % period)
    since = tries[abs(held(car, sigma[:, None], tries, np)[1]).argmax(1)]
    reach = min(lag, period / 12)
    for _ in range(4):  # Newton's method, kept uphill
        accel, speed = held(car, sigma, since, np)
        turn = speed.conj() * sigma
        slope, bend = (turn * accel).real, abs(sigma * accel) ** 2 + (turn * (1 - accel)).real / lag
        since = (since + slope / np.maximum(-bend, abs(slope) / reach + 1e-300)) % period
    return since


def between_samples(car, s, since, xp):
    """The speed `since` seconds after a command arrives, over that at the samples."""
    sigma = rate(car, s, xp)
    return held(car, sigma, since, xp)[1] / held(car, sigma, arrival(car)[1], xp)[1]
