"""A freeway as densities and speeds in sections, and its control. Units are km, h and vehicles."""

from .alinea import Alinea
from .backstepping import Backstepping
from .metanet import Metanet
from .model import Freeway
from .mpc import FreewayMPC
from .result import FreewayLimit, FreewayRun
from .simulate import simulate_freeway
from .uniform import FreewayEquilibrium

__all__ = [
    "Alinea",
    "Backstepping",
    "Freeway",
    "FreewayEquilibrium",
    "FreewayLimit",
    "FreewayMPC",
    "FreewayRun",
    "Metanet",
    "simulate_freeway",
]
