"""Control of vehicles that follow one another, on python-control.

Write a following law once, or bring a transfer function, and learn whether a disturbance grows down the line
or round the ring. Only the names listed in ``__all__`` are public.
"""

from . import _moved
from .analysis.composition import platoon, ring
from .analysis.many.maps import StabilityMap, stability_map
from .analysis.many.ranges import stable_range
from .analysis.ring.share import min_share
from .analysis.ring.verdict import RingVerdict, max_ring_size, ring_stability
from .analysis.string.verdict import StringVerdict
from .analysis.string_stability import string_stability
from .design.comparison import Comparison, compare
from .design.explorer import Explorer, explore
from .design.feedback import control_from
from .design.locus import RootLocus, root_locus
from .design.margins import margins
from .design.synthesis import Synthesis, synthesize
from .design.tuning import Tuning, tune
from .freeway import (
    Alinea,
    Backstepping,
    Freeway,
    FreewayEquilibrium,
    FreewayLimit,
    FreewayMPC,
    FreewayRun,
    Metanet,
    simulate_freeway,
)
from .handover.export import export
from .handover.sumo import SumoDriver
from .handover.system import controller
from .laws.acc import ACC
from .laws.bang_bang import BangBang
from .laws.base import Law
from .laws.cacc import CACC
from .laws.controllers import SpeedFeedback, Washout
from .laws.curved_road import CurvedRoadOVM
from .laws.follower_stopper import FollowerStopper
from .laws.idm import IDM
from .laws.ovm import OVM
from .laws.path_cacc import PathCACC
from .laws.pid import PID
from .laws.powertrain import Powertrain
from .laws.relative_speed import RelativeSpeed
from .laws.spacing_control import SpacingControl
from .laws.stop_and_go import StopAndGo
from .linear.delay_system import DelaySystem, delay
from .linear.margins import Margins
from .linear.study import bode_plot, nichols_plot, nyquist_plot, nyquist_response, pole_zero_plot, step_response
from .recordings import Assessment, Fit, MeasuredGain, assess, fit, fit_drivetrain, measured_gain, read_recording
from .signoff.check import Check, check
from .signoff.scenarios import Scenario, scenarios
from .simulation.events import CutIn, CutOut, Outage
from .simulation.simulate import simulate_platoon, simulate_ring
from .simulation.trajectories import Incident, Trajectories
from .simulation.waves import Waves
from .traffic.braking import BrakeTest, brake_test
from .traffic.diagram_results import FlowAgainstDelay, FundamentalDiagram
from .traffic.diagrams import flow_against_delay, fundamental_diagram
from .traffic.jams import JamRange, jam_range
from .traffic.spread import WaveSpread, wave_spread
from .traffic.worst_leader import WorstLeader, worst_leader
from .wiring.drivetrains import Drivetrain
from .wiring.signals import signal, state
from .wiring.uniform.equilibrium import Equilibrium

_moved.register()

__version__ = "0.1.0"

__all__ = [
    "ACC",
    "CACC",
    "IDM",
    "OVM",
    "PID",
    "Alinea",
    "Assessment",
    "Backstepping",
    "BangBang",
    "BrakeTest",
    "Check",
    "Comparison",
    "CurvedRoadOVM",
    "CutIn",
    "CutOut",
    "DelaySystem",
    "Drivetrain",
    "Equilibrium",
    "Explorer",
    "Fit",
    "FlowAgainstDelay",
    "FollowerStopper",
    "Freeway",
    "FreewayEquilibrium",
    "FreewayLimit",
    "FreewayMPC",
    "FreewayRun",
    "FundamentalDiagram",
    "Incident",
    "JamRange",
    "Law",
    "Margins",
    "MeasuredGain",
    "Metanet",
    "Outage",
    "PathCACC",
    "Powertrain",
    "RelativeSpeed",
    "RingVerdict",
    "RootLocus",
    "Scenario",
    "SpacingControl",
    "SpeedFeedback",
    "StabilityMap",
    "StopAndGo",
    "StringVerdict",
    "SumoDriver",
    "Synthesis",
    "Trajectories",
    "Tuning",
    "Washout",
    "WaveSpread",
    "Waves",
    "WorstLeader",
    "assess",
    "bode_plot",
    "brake_test",
    "check",
    "compare",
    "control_from",
    "controller",
    "delay",
    "explore",
    "export",
    "fit",
    "fit_drivetrain",
    "flow_against_delay",
    "fundamental_diagram",
    "jam_range",
    "margins",
    "max_ring_size",
    "measured_gain",
    "min_share",
    "nichols_plot",
    "nyquist_plot",
    "nyquist_response",
    "platoon",
    "pole_zero_plot",
    "read_recording",
    "ring",
    "ring_stability",
    "root_locus",
    "scenarios",
    "signal",
    "simulate_freeway",
    "simulate_platoon",
    "simulate_ring",
    "stability_map",
    "stable_range",
    "state",
    "step_response",
    "string_stability",
    "synthesize",
    "tune",
    "wave_spread",
    "worst_leader",
]
