"""Where classes that users may have pickled used to be. A pickle finds a class by its module's name."""

import sys
import types

_NOW_IN = {
    "ctrlflow.laws.equilibrium": "ctrlflow.wiring.equilibrium",
    "ctrlflow.design.diagram_results": "ctrlflow.traffic.diagram_results",
}


def register() -> None:
    for old, new in _NOW_IN.items():
        sys.modules[old] = sys.modules[new]
    # A pickled DelaySystem from `linearize` holds one of these, which nothing reads any more.
    follower = sys.modules["ctrlflow.linear.follower"] = types.ModuleType("ctrlflow.linear.follower")
    vars(follower)["LinearFollower"] = types.SimpleNamespace
