"""The rules that turn one follower's measured gain and fit into a verdict."""

import math
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np

from .._checks import Array
from ..laws.acc import ACC
from ..laws.base import Law
from .evidence import LONGEST_TIME_GAP, OMEGA, Evidence
from .fitting import Fit, fit_following, hears_command
from .gain import STEADY, UNEXPLAINED, MeasuredGain, measure
from .next_test import NextTest, plan
from .rounds import Rounds, measure_rounds
from .stretches import SENSOR_SCALE, Following, Unusable
from .swings import Swings, compare_swings
from .unknowns import LIMITS

AMPLIFIES, DAMPS, UNDETERMINED = "amplifies", "damps", "undetermined"
USUAL_CAR = ACC(gap_gain=0.1, speed_gain=0.4, time_gap=1.5, delay=0.3, lag=0.4)
GOOD_ERROR, GOOD_MISMATCH = 0.4, 0.15  # for a fit to be used at all
CLOSE_ERROR, CLOSE_MISMATCH = 0.25, 0.05  # for it to vouch for damping
_ALIKE = 1.1  # two fits whose costs are within this ratio explain a follower equally well
FAR = 2.0  # a cure over this many times the time gap that was driven is far outside the evidence
_SURE_GROWTH, _SURE_DAMPING, _SURE_SLOW = 0.975, 0.995, 0.9  # one-sided confidence in a fit
_FALSE_ALARM = 0.05  # over all of a follower's frequencies
# The frequencies that matter run from a period of about 40 s to where the gain falls to 0.7, or to 0.5 rad/s.
_SLOW, _PASSBAND, _LEAST_EDGE = 0.15, 0.7, 0.5


@dataclass(frozen=True)
class Finding:
    """One row of an assessment, and what its figures need."""

    verdict: str
    reason: str
    driver: str = ""
    peak: float = math.nan
    swing: float = math.nan
    cure: float = math.nan
    fits_well: bool = False
    fit: Fit | None = None
    measured: MeasuredGain | None = None
    curve: Array = field(default_factory=lambda: np.full(len(OMEGA), np.nan))
    swings: Swings = Swings()  # noqa: RUF009
    used: str = ""  # how much of the recording, and what was left out
    next_test: NextTest | None = None

    @property
    def cure_is_far(self) -> bool:
        return self.fit is not None and _is_far(self.cure, self.fit.law)

    def explained(self) -> str:
        """The reason, and for a car with no verdict, what is known and what to do."""
        if self.next_test is None:
            return self.reason
        swings = f" {self.swings}" if self.used else ""
        return f"{self.reason}{swings} Record next: {self.next_test}."


def cause(error: Unusable) -> str:
    return str(error).split(". ")[0] + "."


def judge(data: Following, law: Law, misfit: str = "") -> Finding:
    """`misfit` says why the law can't be fitted, if that is known already."""
    measured, unmeasured, evidence = None, "", None
    try:
        measured = measure(data, None)
    except Unusable as error:
        unmeasured = cause(error)
    try:
        evidence = None if misfit else _best_fit(data, law, measured)
    except Unusable as error:
        misfit = cause(error)
    swing, good = _swing(data), evidence is not None and _is_good(evidence)
    if measured is None:
        verdict, reason, cure = UNDETERMINED, unmeasured, math.nan
    else:
        verdict, reason, cure = _weigh(measured, evidence, misfit, swing)
    rounds = measure_rounds(data) if verdict == UNDETERMINED else None
    if rounds and (calm := _measured_calm(rounds, evidence if good else None)):
        verdict, reason = DAMPS, calm
    elif rounds:
        reason += f" {rounds.driven} rounds leave it open: it is near the boundary, or the sensors are noisy."
    if sum(seconds for _, seconds in data.left_out) > 0.02 * data.seconds or len(data.stretches) > 1:
        reason += f" {data}"
    found = Finding(
        verdict, reason, data.driver, swing=swing, measured=measured, swings=compare_swings(data), used=str(data)
    )
    if verdict == UNDETERMINED:
        found = replace(found, next_test=_next_test(data, evidence if good else None, rounds))
    if evidence is None:
        return found
    peak = math.nan if evidence.worst is None else evidence.worst.peak
    return replace(found, peak=peak, cure=cure, fits_well=good, fit=evidence.fit, curve=evidence.gains.max(0))


def _weigh(measured: MeasuredGain, evidence: Evidence | None, misfit: str, swing: float) -> tuple[str, str, float]:
    """The verdict, its reason and the cure, from the measured gain and the fit."""
    if not measured._stirred.any():
        too_early = " A change in the first seconds doesn't count." if math.isfinite(swing) else ""
        return UNDETERMINED, f"The vehicle ahead is too steady to show a gain.{too_early}", math.nan
    growth = _measured_growth(measured)
    if evidence is None and growth:
        return AMPLIFIES, f"{growth} {misfit} Without a fit, no cure is given.", math.nan
    if evidence is None:
        return UNDETERMINED, misfit, math.nan
    if growth and not _is_good(evidence):
        return AMPLIFIES, f"{growth} {_fault(evidence)}, so no cure is given.", math.nan
    if _is_good(evidence) and (growth := growth or _fitted_growth(evidence, measured)):
        cure, advice = _cure(evidence)
        return AMPLIFIES, f"{growth} {advice}", cure
    if objection := _objection(evidence, measured, swing):
        return UNDETERMINED, objection, math.nan
    low, high = measured.omega[measured.trusted][[0, -1]]
    reason = f"Every law that the fit allows is string stable, as measured from {low:.2g} to {high:.2g} rad/s."
    return DAMPS, reason, math.nan


def _measured_calm(rounds: Rounds, evidence: Evidence | None) -> str:
    """A test in rounds can show damping with no fit. A good fit may stand in where the slowest wave is unclear."""
    if not (calm := rounds.calm).size:
        return ""
    said = f"Over {rounds.driven} rounds, the measured gain is surely under 1"
    if rounds.holds_for_slower(surely=True):
        return f"{said} from {rounds.omega[0]:.2g} to {calm[-1]:.2g} rad/s."
    if evidence is None or not rounds.holds_for_slower(surely=False):
        return ""
    if not ((evidence.gains + evidence.doubt(_SURE_SLOW))[:, calm[0] >= OMEGA] < 1).all():
        return ""
    return f"{said} from {calm[0]:.2g} to {calm[-1]:.2g} rad/s, and so is the fitted gain below that."


def _next_test(data: Following, evidence: Evidence | None, rounds: Rounds | None) -> NextTest:
    test = plan(float(np.median(data.joined("speed"))), evidence.fit.rmse_speed if evidence else math.inf)
    return test._replace(rounds=2 * rounds.driven) if rounds else test


def _edge(evidence: Evidence) -> float:
    return max(OMEGA[evidence.gains.max(0) >= _PASSBAND].max(initial=0), _LEAST_EDGE)


def _swing(data: Following) -> float:
    ahead = data.joined("lead_speed").std()
    return float(data.joined("speed").std() / ahead) if ahead >= STEADY else math.nan


def _is_good(evidence: Evidence) -> bool:
    if evidence.worst is None or evidence.measured is None or not evidence.worst.plant_stable:
        return False
    if hears_command(evidence.fit.law):  # it was fitted to accelerations, so its verdicts are not the car's
        return False
    if evidence.error > GOOD_ERROR or evidence.mismatch > GOOD_MISMATCH:
        return False
    # A saturation can hide a resonance from the simulation, and so leave the linear part free to have one.
    measured = evidence.measured
    most = 1.25 * np.interp(OMEGA, measured.omega[measured.trusted], measured.high[measured.trusted]).clip(1)
    return evidence.fit.law.saturation is None or bool((evidence.gains <= most).all())


def _trades(fit: Fit) -> bool:
    """At one cruising speed, only standstill_gap + time_gap·speed is known."""
    return "standstill_gap" in fit.intervals and "time_gap" in fit.undetermined and "time_gap" not in fit.at_bound


def _best_fit(data: Following, law: Law, measured: MeasuredGain | None) -> Evidence:
    """The plain fit if it is good, or else one that saturates. Where neither is good, the closer of the two.

    A good fit holds the standstill gap if that settles the time gap, and the data has nothing against it.
    """

    def attempt(start: Law, free: Any) -> Evidence:
        return Evidence(fit_following(start, data, free), measured)

    plain = attempt(law, None)
    if measured is None or not measured.trusted.any() or hears_command(law):
        return plain
    names = list(plain.fit.intervals)
    for extra in ([], ["saturation"]):
        found = attempt(law, names + extra) if extra else plain
        if _is_good(found) and _trades(found.fit):
            held = attempt(law, [name for name in names + extra if name != "standstill_gap"])
            if held.cost <= _ALIKE * found.cost and _is_good(held) and not held.worst:
                return held
        if _is_good(found):
            return found
    return found if _ALIKE * found.cost < plain.cost else plain


def _measured_growth(measured: MeasuredGain) -> str:
    """The band rules out noise, and the energy rules out an artefact of the estimate. Growth needs both."""
    tests = max(1, int(measured.trusted.sum()))
    low = np.where(measured._energy_gain > SENSOR_SCALE, measured._band(1 - 2 * _FALSE_ALARM / tests)[0], 0)
    if low.max() <= SENSOR_SCALE:
        return ""
    at = int(np.where(low > SENSOR_SCALE, measured.gain, 0).argmax())
    return (
        f"A gain of {measured.gain[at]:.2f} ({measured.low[at]:.2f} to {measured.high[at]:.2f}) is measured at "
        f"{measured.omega[at]:.2g} rad/s."
    )


def _fitted_growth(evidence: Evidence, measured: MeasuredGain) -> str:
    least = np.interp(measured.omega, OMEGA, (evidence.gains - evidence.doubt(_SURE_GROWTH))[0])
    agreed = np.min([least, measured.gain, measured._energy_gain], axis=0) > SENSOR_SCALE
    if not agreed.any():
        return ""
    at = int(np.where(agreed, least, 0).argmax())
    omega, gain = measured.omega[at], measured.gain[at]
    return f"The fit's gain is surely above 1 at {omega:.2g} rad/s, where {gain:.2f} is measured."


def _fault(evidence: Evidence) -> str:
    if hears_command(evidence.fit.law):
        return "The law hears the command ahead, which a recording doesn't hold"
    if evidence.worst is None:
        return f"The fitted law has no verdict at these speeds ({evidence.refusal})"
    if not evidence.worst.plant_stable:
        return "The fitted law doesn't settle"
    if evidence.error > GOOD_ERROR:
        return f"The fit is poor (it misses {evidence.error:.0%} of the response)"
    return "The fit's gain is not the measured one"


def _cure(evidence: Evidence) -> tuple[float, str]:
    fit = evidence.fit
    if evidence.looks_far:
        return math.nan, "The law reads past its leader, so a cure depends on the cars ahead. Use stable_range."
    if evidence.worst:
        return math.nan, "The fitted law is string stable, so it misses the cause, and no cure is given."
    if "time_gap" not in fit.intervals:
        return math.nan, "The law has no time_gap to change."
    law: Any = fit.law
    if "time_gap" in fit.at_bound:
        return math.nan, f"The fitted time gap of {law.time_gap:.2f} s is at a bound, so no cure is given."
    if "time_gap" in fit.undetermined or fit.intervals["time_gap"][0] <= 0:
        return math.nan, "The data doesn't determine the time gap, so no cure is given. Record at two cruising speeds."
    is_held = hasattr(law, "standstill_gap") and "standstill_gap" not in fit.intervals
    now = f"now {law.time_gap:.2f} s" + (f", taking a standstill gap of {law.standstill_gap:g} m" if is_held else "")
    # The delay and the lag trade against each other to little effect, and an idle limit has none.
    loose = [name for name in fit.intervals if name in fit.undetermined and name not in ("delay", "lag", *LIMITS)]
    caveat = f" That is rough, since the data doesn't determine {', '.join(loose)}." if loose else ""
    if math.isinf(cure := evidence.cure()):
        return cure, f"No time gap up to {LONGEST_TIME_GAP:g} s would cure it ({now}).{caveat}"
    if _is_far(cure, law):
        caveat += (
            f" The cure is {cure / law.time_gap:.1f} times the time gap that was driven, and the car may obey another "
            "law so far outside it. Record at a longer time gap before you rely on it."
        )
    return cure, f"A time gap of {cure:.2f} s would cure it ({now}).{caveat}"


def _is_far(cure: float, law: Any) -> bool:
    return math.isfinite(cure) and cure > FAR * law.time_gap


def _objection(evidence: Evidence, measured: MeasuredGain, swing: float) -> str:
    """Why the follower can't be said to damp, or nothing."""
    if not measured.trusted.any():
        return f"The vehicle ahead {UNEXPLAINED}."
    if not _is_good(evidence):
        return f"{_fault(evidence)}, and the measured gain is not clearly above 1."
    if not evidence.worst:
        return "The fitted law amplifies, but neither its uncertainty nor the measurement makes that sure."
    if evidence.error > CLOSE_ERROR or evidence.mismatch > CLOSE_MISMATCH or not evidence.fit._settled:
        return "The fitted law is string stable, but doesn't fit closely enough to vouch for the car."
    edge, trusted = _edge(evidence), measured.omega[measured.trusted]
    within = trusted[: np.searchsorted(trusted, edge) + 1]
    if trusted[0] > _SLOW or trusted[-1] < 0.8 * edge or (within[1:] > 2.1 * within[:-1]).any():
        return (
            f"The fitted law is string stable, but the vehicle ahead didn't stir all of {_SLOW:g} to {edge:.2g} rad/s."
        )
    matters = measured.trusted | (measured._stirred & (measured.omega <= edge)) | (measured.omega <= _SLOW)
    if (
        max(measured.gain[measured.trusted].max(), swing) > SENSOR_SCALE
        or evidence.ceiling(measured)[matters].max() > 1
    ):
        return "The fitted law is string stable, but the measurement leaves room for growth."
    if not evidence.surely_stable(_SURE_DAMPING):
        return "The fitted law is string stable, but others within its uncertainty are not."
    if evidence.fit._unknowns.law != USUAL_CAR:  # the user's law may be of a form that can't amplify
        rival = Evidence(fit_following(USUAL_CAR, evidence.data, None), measured)
        if rival.fit.rmse_speed < 1.05 * evidence.fit.rmse_speed and not rival.worst:
            return "The fitted law is string stable, but a plain ACC fits as well and amplifies."
    return ""
