"""Connected lines against values that were worked out apart from ctrlflow."""

import math
from dataclasses import dataclass

import control as ct
import numpy as np
import pytest
from cases import OROSZ, CosinePolicy, gain, swing
from own_laws import OwnCACC

import ctrlflow as cf


@dataclass(frozen=True, kw_only=True)
class Measured(OwnCACC):
    def acceleration(
        self,
        gap,
        speed,
        lead_speed,
        own=cf.signal("acceleration"),
        heard=cf.signal("acceleration", ahead=1, delay="link_delay"),
        u=cf.state("rate"),
    ):
        return u


# The law of Ploeg, van de Wouw and Nijmeijer: the lags from the head back, and the peak with a link of 0 and 0.1 s.
COMMAND = [
    ((0.1, 0.1), (1, 0), (1.00549, 0.507783)),
    ((0.1, 0.3), (1.05629, 0.635672), (1.11240, 0.697542)),
    ((0.1, 0.6), (1.25606, 0.685134), (1.32512, 0.703500)),
    ((0.3, 0.1), (1, 0), (1, 0)),
    ((0.3, 0.3), (1, 0), (1.01013, 0.569034)),
    ((0.3, 0.6), (1.12865, 0.646198), (1.19817, 0.680231)),
    ((0.6, 0.1), (1.07531, 4.15727), (1.09120, 4.01768)),
    ((0.6, 0.3), (1, 0), (1, 0)),
    ((0.6, 0.6), (1, 0), (1.02419, 0.650024)),
    ((0.1, 0.3, 0.6), (1.19213, 0.643232), (1.33267, 0.685266)),
    ((0.1, 0.6, 0.3), (1.01494, 0.521711), (1.13863, 0.676869)),
    ((0.6, 0.3, 0.1), (1, 0), (1, 0)),
]
MEASURED = [
    ((0.6, 0.1), (1.00532, 0.501445), (1.04775, 0.630622)),
    ((0.1, 0.3), (1.11115, 0.692058), (1.16879, 0.731409)),
    ((0.3, 0.6), (1.32356, 0.701582), (1.39198, 0.715654)),
    ((0.1, 0.3, 0.6), (1.47061, 0.699151), (1.62674, 0.719872)),
    ((0.1, 0.6, 0.3), (1.47061, 0.699151), (1.62674, 0.719872)),
    ((0.6, 0.3, 0.1), (1.10944, 0.636792), (1.22166, 0.696747)),
]


@pytest.mark.parametrize(
    ("kind", "row"),
    [(cf.CACC, row) for row in COMMAND] + [(OwnCACC, row) for row in COMMAND] + [(Measured, row) for row in MEASURED],
)
def test_ploegs_law_with_unlike_lags(kind, row):
    lags, *peaks = row
    for link_delay, (peak, omega) in zip((0, 0.1), peaks):
        head, *line = (kind(kp=0.2, kd=0.7, time_gap=0.5, lag=lag, link_delay=link_delay) for lag in lags)
        verdict = cf.string_stability(line, leader=head)
        assert verdict.stable == (peak == 1)
        assert (verdict.peak, verdict.peak_omega) == pytest.approx((peak, omega), rel=6e-6)


def linked(far, sigma):
    """The tail of Ge and Orosz. Its own delay of 0.4 s is on the feedback alone, so its links may be quicker."""

    @dataclass(frozen=True, kw_only=True)
    class Linked(CosinePolicy):
        def acceleration(
            self,
            gap,
            speed,
            lead_speed,
            h=cf.signal("gap", delay=0.4),
            v=cf.signal("speed", delay=0.4),
            v1=cf.signal("speed", ahead=1, delay=0.4),
            near=cf.signal("acceleration", ahead=1, delay=0.2),
            further=cf.signal("acceleration", ahead=far, delay=sigma),
        ):
            return super().acceleration(h, v, v1) + 0.5 * near + 0.5 * further * (far > 1)

    return Linked()


@pytest.mark.parametrize(
    ("far", "sigma", "wanted"),
    [
        (1, 0.2, (1.43907, 1.37005, 1.33693, 0.976725)),
        (2, 0.2, (1, 0, 0.719982, 0.344613)),
        (3, 0.2, (1.88447, 1.91080, 1.00322, 1.86612)),
        (4, 0.2, (2.28114, 1.64712, 1.38497, 1.84831)),
        (2, 0.4, (1, 0, 0.757263, 0.480219)),
        (3, 1.2, (1, 0, 0.841712, 0.225647)),
        (4, 2.0, (1, 0, 0.914501, 0.474781)),
    ],
)
def test_acceleration_links_behind_three_humans(far, sigma, wanted):
    line = [CosinePolicy(delay=0.4)] * 3 + [linked(far, sigma)]
    verdict = cf.string_stability(line, speed=15)
    assert (verdict.peak, verdict.peak_omega, *gain(verdict, [1, 2])) == pytest.approx(wanted, rel=6e-6)
    assert verdict.peaks == pytest.approx([1.23029, 1.23029**2, 1.23029**3, wanted[0]], rel=2e-5)
    assert abs(cf.platoon(line, speed=15)(1j)[3, 0]) == pytest.approx(wanted[2], rel=6e-6)
    if far == 3:
        assert swing(line, 2, 15)[-1] == pytest.approx(wanted[3], rel=1e-3)


@pytest.mark.parametrize(
    ("betas", "wanted"),
    [
        ((0.9, 0.5), (1.22631, 1.10045, 1.21906, 0.520398)),
        ((0.5, 0.5, 0.5), (1, 0, 0.716773, 0.250760)),
        ((0.4, 0.4, 0.4, 0.4), (1, 0, 0.417954, 0.385333)),
    ],
)
def test_speed_links_as_a_controller(betas, wanted):
    inputs = ["v", *(f"v_ahead[{k}]" for k in range(2, len(betas) + 1))]
    links = ct.ss([], [], [], [[-sum(betas[1:]), *betas[1:]]], inputs=inputs)
    line = [CosinePolicy(delay=0.4)] * 3 + [CosinePolicy(beta=betas[0], delay=0.2, control=links)]
    verdict = cf.string_stability(line, gap=20)
    assert (verdict.peak, verdict.peak_omega, *gain(verdict, [1, 2])) == pytest.approx(wanted, rel=6e-6)
    assert swing(line, 1, 15)[-1] == pytest.approx(wanted[2], rel=1e-3)


def test_single_cars_and_lines_with_no_far_link():
    human = CosinePolicy(delay=0.4)
    driver, tail = cf.ACC(gap_gain=0.06, speed_gain=0.6, time_gap=1 / 0.6, delay=1), OROSZ.replace(speed_gain=0.5)
    far = ct.ss([], [], [], [[-0.5, 0.5]], inputs=["v", "v_ahead[2]"])
    rows = [
        (human, (1.23029, 1.43462, 1.17320, 1.09889)),
        (linked(1, 0.2), (1, 0, 0.827933, 0.736050)),
        ([human] * 4, (2.29105, 1.43462, 1.89446, 1.45821)),
        ([human] * 3 + [CosinePolicy(delay=0.2)], (1.66779, 1.19857, 1.61640, 0.870297)),
        ([driver, tail], (1.05517, 0.789012, 0.990100, 0.192184)),
        ([driver, tail.replace(control=far)], (1, 0, 0.440190, 0.539683)),
    ]
    for line, wanted in rows:
        verdict = cf.string_stability(line, speed=15)
        assert (verdict.peak, verdict.peak_omega, *gain(verdict, [1, 2])) == pytest.approx(wanted, rel=6e-6)


def test_a_link_to_the_head_keeps_its_gain_at_high_frequency():
    verdict = cf.string_stability([CosinePolicy(delay=0.4)] * 3 + [linked(4, 2.0)], speed=15)
    assert gain(verdict, 1e5) == pytest.approx(0.5, rel=1e-4)


@dataclass(frozen=True, kw_only=True)
class PathByCommand(cf.PathCACC):
    def acceleration(
        self,
        gap,
        speed,
        lead_speed,
        lead=cf.signal("command", ahead=1),
        head=cf.signal("command", ahead=math.inf),
        head_speed=cf.signal("speed", ahead=math.inf),
    ):
        return super().acceleration(gap, speed, lead_speed, lead, head, head_speed)


@pytest.mark.parametrize(
    ("law", "wanted"),
    [
        (cf.PathCACC(lag=0.1), (1, 0, 0.798555, 0.546023)),
        (cf.PathCACC(lag=0.5), (1, 0, 0.832178, 0.568985)),
        (cf.PathCACC(lag=2), (1.09476, 0.322690, 0.988212, 0.294324)),
        (PathByCommand(lag=0.1), (1, 0, 0.793765, 0.520535)),
        (PathByCommand(lag=0.5), (1, 0, 0.807256, 0.479395)),
    ],
)
def test_the_path_law_by_its_spacing_errors(law, wanted):
    verdict = cf.string_stability(law, speed=25)
    assert (verdict.peak, verdict.peak_omega, *gain(verdict, [0.2, 1])) == pytest.approx(wanted, rel=6e-6)
    run = cf.simulate_platoon(law, 4, leader=lambda t: 25 + 0.2 * np.sin(t), duration=250, output_step=0.01)
    errors = np.ptp(run.gap[3:, -700:], axis=1)
    assert errors[1] / errors[0] == pytest.approx(wanted[3], rel=1e-3)


def test_the_path_laws_longest_lag():
    ((low, high),) = cf.stable_range(cf.PathCACC(), "lag", (0, 3))
    assert (low, high) == pytest.approx((0, 0.75 / (0.8 - math.sqrt(0.12))), abs=1e-6)
    with pytest.raises(ValueError, match="a ring has no head"):
        cf.ring_stability(cf.PathCACC(), 5)
