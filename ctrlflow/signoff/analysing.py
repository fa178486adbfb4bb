"""The rows that come from the linear model: the string verdict, and each requirement."""

from collections.abc import Mapping
from functools import cache
from typing import Any

import numpy as np

from ..analysis.string_stability import string_stability
from ..analysis.uncertain import search
from ..analysis.uncertain.fleet import Fleet, has_box
from ..design import requirements
from ..design.margins import margins
from ..design.requirements import KNOWN
from ..laws.base import Law
from ..wiring.bounds.rest import modal_states
from .rows import MARGIN, PROVED, SEARCHED, STRING, UNJUDGED, Row

_STEP_RESPONSES = 2, 16  # vehicles inside the box for each of its sides, and corners, whose overshoot is worked out


def linear_rows(law: Law, box: Mapping[str, Any], required: Mapping[str, float]) -> list[Row]:
    """`box` has the arguments ``speed``, ``uncertain`` and ``mixed``."""
    is_box, blank = (
        has_box(box["uncertain"], box["mixed"], None, box["speed"]),
        Row.blank("string stability", STRING, 1, False),
    )

    modes = modal_states(law)

    def judge_line() -> list[Row]:
        # Bounds cover every mode that a latch may be left in, and a plain verdict only one.
        point = {"speed": (box["speed"],) * 2} if modes and not is_box else {}
        found = string_stability(law, **{**box, **point})
        worst = found.worst | {f"{name} ahead": x for name, x in (found.worst_ahead or {}).items()}
        detail = " ".join(line.strip() for line in str(found).splitlines())
        basis = PROVED if found.decided else UNJUDGED
        return [
            blank._replace(
                value=found.peak, passed=found.stable, worst=worst, basis=basis, detail=detail, evidence=found
            )
        ]

    @cache
    def loop() -> Any:
        return margins(law, **box)

    def judge(row: Row, name: str) -> list[Row]:
        found, worst = (
            (loop(), loop().worst.get(KNOWN[name].attribute, {}))
            if KNOWN[name].is_of_loop
            else _overshoot(law, box, name)
        )
        if doubt := getattr(found, "_doubt", ""):
            raise ValueError(doubt)
        value, settles = float(requirements.figure(name, found)), getattr(found, "plant_stable", found.stable)
        passed = settles and not requirements.shortfall(name, row.limit, value)
        only = f"That is for the mode that the initial of {' and '.join(modes)} leads to." if modes else ""
        detail = only if settles else "The closed loop is not stable."
        return [
            row._replace(
                value=value,
                passed=bool(passed),
                worst=worst,
                basis=SEARCHED if is_box or modes else PROVED,
                detail=detail,
                evidence=found,
            )
        ]

    rows = Row.attempt([blank], judge_line)
    for name, limit in required.items():
        row = Row.blank(name, MARGIN, limit, KNOWN[name].is_floor, KNOWN[name].unit.strip())
        rows += Row.attempt([row], lambda row=row, name=name: judge(row, name))  # type: ignore[misc]
    return rows


def _overshoot(law: Law, box: Mapping[str, Any], name: str) -> tuple[Any, dict[str, float]]:
    """The verdict with the greatest, among like vehicles. Each costs a step response, so few are tried."""
    fleet = Fleet.read(law, box["uncertain"], False, None, box["speed"])
    points = (
        np.unique(np.column_stack([fleet.nominal, search.spread(fleet.ends, *_STEP_RESPONSES)]), axis=1)
        if fleet.bounds
        else fleet.ends.T[:, :1]
    )
    found = ((fleet.verdict(point), fleet.own_values(point)) for point in points.T)
    return max(found, key=lambda own: float(requirements.figure(name, own[0])))
