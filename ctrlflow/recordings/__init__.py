"""From a recorded platoon to a verdict and a cure: reading, measured gain, fitting and assessment."""

from .assessment import Assessment, assess
from .drivetrain import fit_drivetrain
from .fitting import Fit, fit
from .gain import MeasuredGain, measured_gain
from .reading import read_recording

__all__ = ["Assessment", "Fit", "MeasuredGain", "assess", "fit", "fit_drivetrain", "measured_gain", "read_recording"]
