"""Random families of rational followers, and python-control's ways of converting them."""

import control as ct
import numpy as np


def stable_polynomial(rng, order, decades):
    roots = []
    while len(roots) < order:
        size, damping = 10 ** rng.uniform(-decades, decades), 10 ** rng.uniform(-3, 0)
        pair = size * (-damping + np.array([1j, -1j]) * np.sqrt(1 - damping**2))
        roots += list(pair) if order - len(roots) > 1 and rng.random() < 0.6 else [-size]
    return np.poly(roots).real


def continuous(rng, max_order=7):
    """G(0) = 1, and t moves both polynomials from a chain of lags to a resonant system with zeros."""
    order, decades = rng.integers(2, max_order + 1), rng.uniform(0.2, 2)
    calm, wild = np.poly(-(10 ** rng.uniform(-decades, decades, order))), stable_polynomial(rng, order, decades)
    zeros = np.append(rng.normal(size=order) * wild[:-1] * (np.arange(order) >= rng.integers(0, order)), 0)

    def family(t):
        den = (1 - t) * calm + t * wild
        return ct.tf(np.append(t * zeros[:-1], den[-1]), den)

    return family


def notched(rng):
    """A lag, and a narrow resonance that a pair of zeros nearly hides."""
    omega, damping, lag = 10 ** rng.uniform(-2, 2), 10 ** rng.uniform(-4, -1), 10 ** rng.uniform(-1, 1)
    den, top = np.polymul([lag, 1], [1, 2 * damping * omega, omega**2]), 3 * np.hypot(1, lag * omega)
    return lambda t: ct.tf([1, 2 * damping * omega * top * t, den[-1]], den)


def any_gain(rng):
    """A dense state-space model, with any gain at zero frequency."""
    order = rng.integers(1, 5)
    a = rng.normal(size=(order, order))
    a -= (np.linalg.eigvals(a).real.max() + 10 ** rng.uniform(-2, 0)) * np.eye(order)
    system = ct.ss(a, rng.normal(size=(order, 1)), rng.normal(size=(1, order)), rng.normal() * (rng.random() < 0.3))
    scale = 2 / ct.linfnorm(system)[0]
    return lambda t: system * (scale * t)


def discrete(rng):
    """Coefficients on a binary grid, so that G(1) = 1 exactly."""
    order = rng.integers(1, 5)
    calm = np.poly(rng.uniform(0, 0.8, order))
    wild = np.poly(np.exp(np.roots(stable_polynomial(rng, order, 0.4)))).real
    zeros = rng.normal(size=order)

    def family(t):
        den, num = (np.round(p * 2.0**46) / 2.0**46 for p in ((1 - t) * calm + t * wild, t * zeros))
        num[-1] = den.sum() - num[:-1].sum()
        return ct.tf(num, den, 0.1)

    return family


def finely_sampled(rng):
    """Transfer functions in z whose poles crowd round 1, so that many must be refused.

    The peak is a resonance: at zero frequency, a gain within rounding of 1 counts as 1 by definition.
    """
    while True:
        den = stable_polynomial(rng, rng.integers(2, 7), 0.5)
        if ct.linfnorm(system := ct.tf(den[-1], den))[0] > 1.05:
            break
    sampled = ct.c2d(system, 10 ** rng.uniform(-2, -0.5)) * (1.9 / ct.linfnorm(system)[0])
    return lambda t: sampled * t


def zero_order_hold(rng):
    """A hold moves the boundary, so this is a family of its own."""
    family = continuous(rng, max_order=4)
    period = 10 ** rng.uniform(-1, 0.5) / abs(family(0.5).poles()).max()
    return lambda t: ct.c2d(ct.ss(family(t)), period)


def to_ss(system, _):
    return ct.ss(ct.tf(system))


def to_tf(system, _):
    return ct.tf(ct.ss(system))


def open_loop(system):
    system = ct.tf(system)
    num, den = system.num[0][0], system.den[0][0]
    return ct.ss(ct.tf(num, np.polysub(den, num), system.dt), inputs="error", outputs="v")


def feedback(system, _):
    return ct.feedback(open_loop(system))


def interconnect(system, _):
    junction = ct.summing_junction(["v_lead", "-v"], "error")
    return ct.ss(ct.interconnect([open_loop(system), junction], inputs="v_lead", outputs="v"))


def linearize(system, rng):
    system, speed = ct.ss(system), rng.uniform(1, 30)
    return ct.linearize(system, -np.linalg.solve(system.A, system.B[:, 0]) * speed, speed)


def tustin(system, rng):
    """It keeps the verdict, in a line and on a ring."""
    return ct.c2d(ct.ss(system), 10 ** rng.uniform(-2, 0), "tustin")


def balred(system, rng):
    """Add a faint mode, and reduce it away."""
    system = ct.ss(system)
    return ct.balred(system + ct.ss(-(10 ** rng.uniform(0, 2)), 1e-6, 1e-6, 0), system.nstates, method="matchdc")


def similarity(system, rng):
    system = ct.ss(system)
    rotation = np.linalg.qr(rng.normal(size=system.A.shape))[0]
    return ct.similarity_transform(system, rotation * 10 ** rng.uniform(-1, 1, system.nstates))
