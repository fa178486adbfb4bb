"""Where classes that users may have pickled used to be. A pickle finds a class by its module's name."""

import importlib
import sys
import types
from functools import partial
from typing import Any

_NOW_IN = {
    "laws.equilibrium": "wiring.uniform.equilibrium",
    "design.diagram_results": "traffic.diagram_results",
    "wiring.equilibrium": "wiring.uniform.equilibrium",
    "wiring.control": "wiring.stages.control",
    "wiring.models": "wiring.forms.systems",
    "analysis.string": "analysis.string.verdict",
    "analysis.ring": "analysis.ring.verdict",
    "analysis.waves": "analysis.ring.waves",
    **{f"wiring.{name}": f"wiring.forms.{name}" for name in ("linearisation", "radio", "transfer")},
    **{f"analysis.{name}": f"analysis.many.{name}" for name in ("family", "judgement", "maps")},
    **{
        f"analysis.{name}": f"analysis.string.{name}"
        for name in ("connected", "peaks", "response", "swings", "sweep", "two_way")
    },
}


def _module(name: str) -> Any:
    return importlib.import_module(f"ctrlflow.{name}")


class _OldDrive:
    """In a system from `linearize`. It held a lag and a drivetrain, where it now holds stages."""

    def __new__(cls, period: float, delay: float, lag: float, drivetrain: Any) -> Any:
        stages = [_module("wiring.stages.lag").lag_stage(lag)] if lag else []
        if drivetrain.table.tolist() != [[1]]:
            stages.append(_module("wiring.stages.base").Linear("drivetrain", drivetrain))
        return _module("wiring.stages.drive").Drive(period, delay, tuple(stages))


class _Dropped:
    """In a verdict, which does without it."""

    def __new__(cls, *_: Any) -> Any:
        return None


# Those that have changed their form. Nothing reads a LinearFollower any more.
_RETIRED: dict[str, dict[str, Any]] = {
    "wiring.stages": {"Drive": _OldDrive},
    "analysis.near_zero": {"NearZero": _Dropped},
    "linear.follower": {"LinearFollower": types.SimpleNamespace},
}


def _find(new: str, name: str) -> Any:
    if not name[:1].isalpha() or name.islower():  # only classes, and never a submodule that is yet to be imported
        raise AttributeError(name)
    return getattr(_module(new), name)


def register() -> None:
    for old in _NOW_IN.keys() | _RETIRED.keys():
        names = vars(sys.modules.setdefault(f"ctrlflow.{old}", types.ModuleType(f"ctrlflow.{old}")))
        names.update(_RETIRED.get(old) or {"__getattr__": partial(_find, _NOW_IN[old])})
