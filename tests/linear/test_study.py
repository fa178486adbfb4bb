"""The plots and the step response that take python-control's systems and delayed ones alike."""

import pickle
import warnings

import control as ct
import matplotlib.pyplot as plt
import numpy as np
import pytest
from encirclements import judge

import ctrlflow as cf

pytestmark = pytest.mark.filterwarnings("error::UserWarning")

s = ct.tf("s")
PLANT = ct.tf([0.8, 0.2], [1, 0, 0], name="prompt")
LOOP = cf.DelaySystem(cf.delay(0.4) * PLANT, name="late")
LAG = ct.tf(1, [1, 1])
COARSE = np.array([0.01, 1, 10, 100, 1e4])
MIMO = cf.OVM(delay=0.2).plant(gap=15)


@pytest.fixture(autouse=True)
def close_figures():
    yield
    plt.close("all")


def phase_of(plot, index=0):
    return plot.lines[-1, 0][index].get_ydata()


def loop_phase(omega):
    return np.degrees(np.arctan(4 * omega) - 0.4 * omega) - 180


@pytest.mark.parametrize(
    ("system", "wanted"),
    [
        (cf.delay(1), lambda w: -w),
        (-cf.delay(1) * LAG, lambda w: -np.pi - w - np.arctan(w)),
        (cf.delay(2) * (s + 1) / s**5, lambda w: np.arctan(w) - 2 * w - 2.5 * np.pi),
        (cf.delay(1) * (s + 1), lambda w: np.arctan(w) - w),
        (cf.delay(1) / (s**2 + 4) ** 2, lambda w: -w - 2 * np.pi * (w > 2)),
        (
            cf.delay(1) * (s**2 + 1e-3 * s + 9) ** 2 * LAG**4,
            lambda w: 2 * np.angle(9 - w**2 + 1e-3j * w) - 4 * np.arctan(w) - w,
        ),
        (0.9 + cf.delay(0.3), lambda w: np.angle(1 + 0.9 * np.exp(0.3j * w)) - 0.3 * w),
        (0.9999 + cf.delay(0.01), lambda w: np.angle(1 + 0.9999 * np.exp(0.01j * w)) - 0.01 * w),
        (1 + 0.9 * cf.delay(0.3), lambda w: np.angle(1 + 0.9 * np.exp(-0.3j * w))),
    ],
)
def test_the_phase_counts_every_turn(system, wanted):
    for omega in (COARSE, COARSE[3:4]):
        plot = cf.bode_plot(system, omega, deg=False, plot_magnitude=False, ax=plt.subplots()[1])
        np.testing.assert_allclose(phase_of(plot), wanted(omega), atol=1e-6)


def test_each_channel_has_its_own_phase():
    omega = np.geomspace(0.01, 300, 4001)
    dense = np.unwrap(np.angle(MIMO(1j * omega)))
    dense[1, 1] -= 2 * np.pi * (dense[1, 1, 0] > 0)  # a command closes the gap: a negative gain
    lines = cf.bode_plot(MIMO, omega[::2000], deg=False, overlay_inputs=True).lines
    np.testing.assert_allclose([[line.get_ydata() for line in own] for own in lines[1::2, 0]], dense[..., ::2000])


def test_a_mixed_list_with_python_controls_options():
    data, ax = [PLANT, LOOP, LOOP.frd(COARSE), ct.frequency_response(LAG, COARSE)], plt.subplots(2)[1]
    plot = cf.bode_plot(data, COARSE, "r--", dB=True, Hz=True, label=list("abcd"), ax=ax, linewidth=3)
    gain = plot.lines[0, 0][1]
    assert (gain.axes, gain.get_label(), gain.get_color(), gain.get_ls(), gain.get_lw()) == (ax[0], "b", "r", "--", 3)
    np.testing.assert_allclose(gain.get_data(), [COARSE / (2 * np.pi), 20 * np.log10(abs(PLANT(1j * COARSE)))])
    np.testing.assert_allclose([phase_of(plot, 1), phase_of(plot, 2)], [loop_phase(COARSE)] * 2)
    np.testing.assert_allclose(phase_of(plot, 3), -np.degrees(np.arctan(COARSE)))
    assert ax[1].get_ylim()[0] < loop_phase(COARSE[-1]) and len(ax[1].get_yticks()) < 12


def test_limits_wrapping_and_the_first_phase():
    def drawn(*args, **options):
        return LOOP.bode_plot(*args, plot_magnitude=False, ax=plt.subplots()[1], **options).lines[0, 0][0].get_data()

    omega, phase = drawn(omega_limits=[20, 100], omega_num=3)
    np.testing.assert_allclose([omega, phase], [np.geomspace(20, 100, 3), loop_phase(omega)])
    assert drawn([20, 100])[0][[0, -1]] == pytest.approx([20, 100])
    assert drawn(omega_limits=[2, 10], Hz=True)[0][[0, -1]] == pytest.approx([2, 10])
    true = loop_phase(COARSE)
    np.testing.assert_allclose(drawn(COARSE, wrap_phase=True)[1], (true + 180) % 360 - 180)
    np.testing.assert_allclose(drawn(COARSE, wrap_phase=-360)[1], true % 360 - 360)
    np.testing.assert_allclose(drawn(COARSE, initial_phase=180)[1], true + 360)
    with pytest.warns(FutureWarning):
        np.testing.assert_allclose(np.degrees(cf.bode_plot(LOOP, COARSE, plot=False)[1]), true)


def test_margins_are_exact_on_any_grid():
    loops = [cf.DelaySystem(cf.delay(0.5) * (gain / s), name="L") for gain in (1, 4)]
    plot = cf.bode_plot([*loops, PLANT], COARSE[:3], display_margins=True)
    assert plot.axes[0, 0].get_title().splitlines() == [
        "L: Gm = 3.14 (at 3.14 rad/s), Pm = 61.35 deg (at 1.00 rad/s)",
        "L: Gm = 0.79 (at 3.14 rad/s), Pm = -24.59 deg (at 4.00 rad/s)",
        "The closed loop is not stable",
        f"prompt: Gm = inf, Pm = {ct.margin(PLANT)[1]:.2f} deg (at 0.84 rad/s)",
    ]
    bars = [line.get_xydata().ravel() for line in plot.axes[1, 0].lines if len(line.get_xdata()) == 2]
    assert any(np.allclose(bar, [1, -90 - np.degrees(0.5), 1, -180]) for bar in bars)


@pytest.mark.parametrize("name", ["bode_plot", "nyquist_plot", "nichols_plot", "pole_zero_plot"])
def test_rational_systems_get_python_controls_own_figure(name):
    def drawn(module):
        plt.figure()
        plot = getattr(module, name)([PLANT, ct.ss(LAG), ct.c2d(LAG, 0.1)], label=list("abc"))
        return [np.ma.filled(line.get_xydata(), 0) for ax in plot.axes.flat for line in ax.lines]

    np.testing.assert_equal(drawn(cf), drawn(ct))


def test_nichols_counts_every_turn():
    plot = cf.nichols_plot([LOOP, PLANT], COARSE[:4], "k:")
    np.testing.assert_allclose(plot.lines[0][0].get_xdata(), loop_phase(COARSE[:4]))
    assert plot.axes[0, 0].get_xlim()[0] < loop_phase(100)


@pytest.mark.parametrize("seed", [*range(10), 22, 46, 127, 359, 554])
def test_the_count_on_a_few_random_loops(seed):
    _, wanted, found = judge(seed)
    assert found == wanted


@pytest.mark.slow
def test_the_count_on_1000_random_loops():
    assert [(seed, *found) for seed in range(1000) if (found := judge(seed))[1] != found[2]] == []


@pytest.mark.parametrize(
    ("loop", "count"),
    [
        (cf.delay(0.01) * 200 / s, 2),
        (cf.delay(1) / s**3, 2),
        (cf.delay(0.1) * 2 / (s - 1), -1),
        (cf.delay(0.1) * 2e-6 / (s - 1e-6), -1),
        (cf.delay(0.1) * 0.5 / (s**2 + 1), 2),
        (cf.delay(0.1) * -0.5 / (s**2 + 1), 0),
        (cf.delay(0.1) * s / (s**2 + 1), 0),
        (0.5 * cf.delay(1), 0),
        (cf.delay(0), 0),
        (-3 + cf.delay(1) * LAG, 0),
        (((1 - cf.delay(1)) / s).minreal(), 0),
        (ct.tf(0.5, [1, 1], 0.1), 1),
    ],
)
def test_the_count_of_known_loops_on_a_curve_with_no_chords(loop, count):
    response = cf.nyquist_response(loop)
    assert response.count == count
    if not loop.dt:
        curve = response.response
        np.testing.assert_allclose(curve, loop(response.contour), rtol=1e-9)
        assert (abs(np.diff(curve)) <= 0.25 * np.maximum(abs(curve[1:]), 0.1)).all()


def test_the_count_is_that_of_the_whole_contour():
    loop = cf.delay(1) / s**3
    assert [own.count for own in cf.nyquist_response([loop, LOOP], omega_limits=[5, 50])] == [2, 0]
    assert cf.nyquist_response(loop, COARSE).contour == pytest.approx(1j * COARSE)
    assert cf.nyquist_response(loop, indent_direction="left").count == -1
    assert cf.nyquist_plot(loop, plot=None, indent_radius=0.01, omega_num=300).lines.shape == (1, 4)


@pytest.mark.parametrize(
    ("loop", "options", "why"),
    [
        (cf.delay(1) * (np.pi / 2) / s, {}, "on the axis at 1.571 rad/s"),
        (-cf.delay(1) * LAG, {}, "on the axis at 0 rad/s"),
        (cf.delay(1) * (s + 2) * LAG, {}, "neutral"),
        (2 * cf.delay(1), {}, "neutral"),
        (cf.delay(1) * -1e-3 / s, {"indent_radius": 0.1}, "Leave out indent_radius"),
    ],
)
def test_it_says_where_there_is_no_count(loop, options, why):
    with pytest.warns(UserWarning, match=why):
        response = cf.nyquist_response(loop, **options)
    with pytest.raises(ValueError, match=why):
        _ = response.count
    assert cf.nyquist_plot([response, PLANT]).lines.shape == (2, 4)


def test_it_warns_of_an_unstable_pole_that_looks_like_an_integrator():
    with pytest.warns(UserWarning, match="just right of the axis"):
        assert cf.nyquist_response(cf.delay(1) * 2 / (s - 1e-7)).count == 1


def test_a_loop_with_too_many_poles_to_find_is_still_drawn():
    with pytest.warns(UserWarning, match="can't be counted"):
        assert cf.nyquist_plot(cf.delay(1000) * 5 * LAG, omega_limits=[1e-4, 0.1]).lines.shape == (1, 4)


def test_the_pole_zero_plot_says_what_it_leaves_out():
    plot = cf.pole_zero_plot([ct.feedback(LOOP), LAG, ct.pole_zero_map(PLANT)])
    assert abs(1 + LOOP(plot.lines[0, 0][0].get_xydata() @ [1, 1j])).max() < 1e-8
    assert plot.lines[0, 1][0].get_xdata() == pytest.approx([-0.25])
    assert "only the rightmost" in plot.axes[0, 0].get_xlabel()
    with pytest.warns(UserWarning, match="zeros .* are left out"):
        cf.pole_zero_plot(MIMO)


def test_steps_of_a_mixed_list():
    late, prompt, sampled = responses = cf.step_response([cf.delay(1) * LAG, LAG, ct.c2d(LAG, 0.3)], T=6, T_num=13)
    assert isinstance(responses, ct.TimeResponseList) and len(responses.plot().lines[0, 0]) == 3
    np.testing.assert_allclose(late.outputs, 1 - np.exp(-np.maximum(np.arange(13) / 2 - 1, 0)), atol=1e-7)
    for own in (prompt, sampled):
        np.testing.assert_allclose(own.outputs, 1 - np.exp(-own.time), atol=1e-12)
    assert cf.step_response([cf.delay(1) * LAG, 1 / (50 * s + 1)])[0].time[-1] > 200


@pytest.mark.parametrize(
    "options",
    [{}, {"input": 1}, {"input_indices": 1, "output": 0}, {"output": 1, "squeeze": False}, {"transpose": True}],
)
def test_time_responses_take_python_controls_keywords(options):
    time = np.linspace(0, 5, 11)
    found, wanted = cf.step_response(MIMO, T=time, **options), ct.step_response(MIMO.pade(8), T=time, **options)
    assert (found.output_labels, found.input_labels) == (wanted.output_labels, wanted.input_labels)
    np.testing.assert_allclose(found.outputs, wanted.outputs, atol=1e-3, strict=True)


def test_the_methods_take_python_controls_keywords():
    late, time = cf.delay(1) * LAG, np.arange(4.0)
    wanted = 1 - np.exp(-np.maximum(time - 1, 0))
    np.testing.assert_allclose(late.forced_response(T=time, U=1, X0=0).outputs, wanted, atol=1e-7)
    np.testing.assert_allclose(late.impulse_response(T=time).outputs[2:], 1 - wanted[2:], atol=1e-7)
    np.testing.assert_allclose(ct.step_response(late.sample(Ts=1), time).outputs, wanted, atol=1e-12)
    assert late.step_info(T=20)["RiseTime"] == pytest.approx(np.log(9), abs=0.01)


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda: cf.bode_plot(cf.OVM()), r"\.linearize\(\)"),
        (lambda: cf.bode_plot([]), "empty"),
        (lambda: cf.bode_plot(LOOP, omega_limits=[0, 1]), "above 0"),
        (lambda: cf.bode_plot(LOOP, [1, np.nan, 3]), "not finite"),
        (lambda: cf.bode_plot(MIMO, COARSE[:3], display_margins=True), r"system\[output, input\]"),
        (lambda: cf.nyquist_plot(MIMO), r"system\[output, input\]"),
        (lambda: cf.nyquist_response(LOOP, indent_radios=1), "Did you mean 'indent_radius'"),
        (lambda: cf.step_response(LOOP, X0=1), "start from rest"),
        (lambda: cf.step_response(LOOP, 1, T=2), "twice"),
        (lambda: LOOP.forced_response(U=1), "no list of times"),
    ],
)
def test_bad_input(call, message):
    with pytest.raises((TypeError, ValueError, NotImplementedError), match=message):
        call()


@pytest.mark.parametrize(
    ("call", "ours"),
    [
        (lambda: ct.bode_plot(LOOP, COARSE), "cf.bode_plot"),
        (lambda: ct.bode_plot(LOOP, omega_limits=[20, 100]), "cf.bode_plot"),
        (lambda: ct.bode_plot([PLANT, LOOP]), "cf.bode_plot"),
        (lambda: ct.frequency_response([PLANT, LOOP], COARSE).plot(), "cf.bode_plot"),
        (lambda: ct.bode_plot([PLANT, LOOP.frequency_response(COARSE)]), "cf.bode_plot"),
        (lambda: ct.nichols_plot(LOOP, COARSE), "cf.nichols_plot"),
        (lambda: ct.nyquist_plot(LOOP, COARSE), "cf.nyquist_plot"),
        (lambda: ct.nyquist_response(cf.delay(0.01) * 200 / s), "cf.nyquist_response"),
        (lambda: ct.pole_zero_map([LOOP]), "cf.pole_zero_plot"),
        (lambda: ct.singular_values_plot(MIMO, COARSE), "singular_values_response"),
    ],
)
def test_python_controls_own_calls_warn_at_the_users_line(call, ours):
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        call()
    assert {own.filename for own in caught if ours in str(own.message)} == {__file__}


def test_python_controls_own_calls_that_are_right_stay_silent():
    loop = cf.delay(1) / s**3
    curve = np.ma.filled(ct.nyquist_plot(loop).axes[0, 0].lines[2].get_xydata() @ [1, 1j], np.nan)
    assert abs(np.diff(curve)).max() < 2
    response = ct.frequency_response(MIMO)
    np.testing.assert_allclose(response.frdata, MIMO.pade(20)(1j * response.omega), rtol=1e-5)
    assert ct.frequency_response(cf.delay(0.01) * 200 / s).omega[-1] > 400
    response = pickle.loads(pickle.dumps(ct.frequency_response(LOOP, COARSE)))
    np.testing.assert_allclose(phase_of(response.plot()), loop_phase(COARSE))


def test_python_controls_bandwidth_reaches_every_corner():
    half_power = -10 * np.log10(2)
    assert ct.bandwidth(cf.delay(1) / (1e-4 * s + 1), half_power) == pytest.approx(1e4)
    assert ct.bandwidth((1 + cf.delay(1e-3)) / 2, half_power) == pytest.approx(500 * np.pi)
