import control as ct
import nbformat
import numpy as np
import pytest
from cases import OROSZ, PLOEG, at
from matplotlib.backend_bases import MouseEvent
from nbclient import NotebookClient

import ctrlflow as cf

WASHOUT = cf.OVM(control=cf.Washout(-8, 4))
BOX = {"alpha": (-10, -0.1), "beta": (0, 10)}


def pixels(view):
    return np.array(view.figure.canvas.buffer_rgba())


def test_a_click_on_a_slider_changes_the_law_and_every_panel():
    view = cf.explore(WASHOUT, BOX, gap=15, ring=20, show=False)
    assert view.stable and view.law == WASHOUT
    canvas, ax = view.figure.canvas, view._sliders.sliders["beta"].ax
    for kind in ("button_press_event", "button_release_event"):
        canvas.callbacks.process(kind, MouseEvent(kind, canvas, *ax.transAxes.transform((0.2, 0.5)), button=1))
    beta, board = view.law.control.beta, view._board
    assert beta == pytest.approx(2, abs=0.03) and not view.stable
    assert "Not string stable" in board.verdict.get_text() and "ring of 20 is not stable" in repr(view)
    omega, gain = board.gain.get_data()
    np.testing.assert_allclose(gain, abs(at(view.law.linearize(gap=15), omega)), rtol=1e-8)
    np.testing.assert_allclose(board.locus.get_ydata()[-1], at(view.law.loop(gap=15), omega[-1:]).imag, rtol=1e-8)
    assert board.poles.get_xdata().max() == pytest.approx(view.law.linearize(gap=15).poles().real.max())
    assert board.mark.get_xydata().tolist() == [[-8, beta]]
    quick = pixels(view)
    canvas.draw()
    assert np.array_equal(quick, pixels(view))


@pytest.mark.parametrize(
    ("law", "bounds", "move", "stable"),
    [
        (OROSZ, {"speed_gain": (0, 2), "gap_gain": (0, 1), "delay": (0, 1)}, {"delay": 0.2}, True),
        (PLOEG.replace(period=0.05), {"time_gap": (0.1, 2)}, {"time_gap": 0.3}, False),
        (cf.OVM(), {"speed": (1, 12), "sensitivity": (1, 3)}, {"speed": 11}, False),
        (lambda zeta=0.2: ct.tf(1, [1, 2 * zeta, 1]), {"zeta": (0, 1)}, {"zeta": 0.9}, True),
    ],
)
def test_any_kind_of_design(law, bounds, move, stable):
    view = cf.explore(law, bounds, show=False)
    before = pixels(view)
    view.set(**move)
    assert view.stable is stable and move.items() <= view.parameters.items()
    assert not np.array_equal(before, pixels(view))


def test_bad_input_and_no_display():
    with pytest.warns(UserWarning, match="can't open a window"):
        view = cf.explore(WASHOUT, BOX, gap=15)
    with pytest.raises(ValueError, match="Valid names: alpha, beta"):
        view.set(gamma=1)
    with pytest.raises(ValueError, match="at most 10"):
        view.set(beta=11)


def test_in_a_jupyter_kernel():
    cell = """
import ctrlflow as cf
view = cf.explore(cf.OVM(), {"sensitivity": (0.5, 3), "gap": (5, 25)}, gap=15)
before = bytes(view._sliders._image.value)
view._sliders.sliders["sensitivity"].value = 2.5
print(view.law.sensitivity, view.stable, bytes(view._sliders._image.value) != before)
"""
    notebook = nbformat.v4.new_notebook(cells=[nbformat.v4.new_code_cell(cell)])
    NotebookClient(notebook, timeout=120).execute()
    outputs = [output for output in notebook.cells[0].outputs if output.get("name") != "stderr"]
    assert "application/vnd.jupyter.widget-view+json" in outputs[0].data
    assert [output.text for output in outputs[1:]] == ["2.5 True True\n"]
