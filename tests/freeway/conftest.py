"""The paper's example, and a plain transcription of its equations that shares nothing with the package."""

import math

import numpy as np
import pytest

T, TAU = 15 / 3600, 20.4 / 3600


def paper_drift(k, v, q0, lengths, free_speed=93.1):
    """Equation 7, with the entrance's density worked out in full."""
    ks, vs = [(q0 / v[0] - 0.05 * k[0]) / 0.95, *k], [v[0], *v]
    return np.array(
        [
            vs[i]
            + T / TAU * (free_speed * (1 - (ks[i] / 110) ** 1.86) ** 4.05 - vs[i])
            + T / lengths[i - 1] * ks[i - 1] / (ks[i] + 55) * vs[i - 1] * (math.sqrt(vs[i - 1] * vs[i]) - vs[i])
            for i in range(1, len(ks))
        ]
    )


def paper_anticipation(k, lengths):
    """Equations 5 and 6."""
    return np.array(
        [
            (12 * 120 / (110 - ahead + 35) if ahead > own else 6) * T / (TAU * length) * (ahead - own) / (own + 50)
            for own, ahead, length in zip(k, [*k[1:], k[-1]], lengths)
        ]
    )


def paper_run(k, v, inflow, lengths, ramps=None, target=None, gains=(0.9, 0.9), believed_speed=93.1):
    """Densities, speeds and commands as [section, step]. `ramps` is r − s, and it and `target` are laid out so too."""
    lengths, ks, vs, us = np.array(lengths), [np.array(k, float)], [np.array(v, float)], []
    eta = None if target is None else (1 - gains[0]) * (vs[0] - target[:, 0])
    for n, q0 in enumerate(inflow):
        k, v = ks[-1], vs[-1]
        q = np.append(q0, 0.95 * k * v + 0.05 * np.append(k[1:] * v[1:], k[-1] * v[-1]))
        if target is None:
            u = paper_anticipation(k, lengths)
        else:
            eta = gains[1] * eta
            u = paper_drift(k, v, q0, lengths, believed_speed) - target[:, n + 1] - gains[0] * (v - target[:, n]) - eta
        ks.append(k + T / lengths * (q[:-1] - q[1:] + (0 if ramps is None else ramps[:, n])))
        vs.append(paper_drift(k, v, q0, lengths) - u)
        us.append(u)
    return np.transpose(ks), np.transpose(vs), np.transpose(us)


@pytest.fixture(scope="session")
def paper():
    return paper_run


@pytest.fixture
def example():
    return {
        "initial_density": [18] * 5 + [52] * 3 + [18] * 4,
        "initial_speed": [81] * 5 + [29] * 3 + [81] * 4,
        "inflow": 1500,
    }
