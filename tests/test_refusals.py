"""An error in a user's code or in a library is never taken for one of our refusals."""

import numpy as np
import pytest
from cases import DRIVER

import ctrlflow as cf


def test_a_failure_is_not_taken_for_a_ring_with_no_uniform_flow(monkeypatch):
    with pytest.raises(ValueError, match="have no uniform flow"):
        cf.simulate_ring(DRIVER, 5, length=1, duration=1)
    monkeypatch.setattr("ctrlflow.simulation.start.flow_over", lambda *_: np.linalg.inv([[0.0]]))
    with pytest.raises(np.linalg.LinAlgError, match=r"^Singular matrix"):
        cf.simulate_ring(cf.OVM(), 5, length=75, duration=1)


def test_a_failure_is_not_taken_for_a_jam_that_diverges(monkeypatch):
    def fail_once(search, mean):
        monkeypatch.undo()
        raise RuntimeError("my own fault")

    monkeypatch.setattr("ctrlflow.traffic.jams.JamSearch.lasts", fail_once)
    with pytest.raises(RuntimeError, match="my own fault"):
        cf.jam_range(cf.OVM(), 20, (14, 16))
