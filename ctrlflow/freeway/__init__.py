"""A freeway as densities and speeds in sections, and its speed control. Units are km, h and vehicles."""

from .backstepping import Backstepping
from .model import Freeway
from .result import FreewayLimit, FreewayRun
from .simulate import simulate_freeway
from .uniform import FreewayEquilibrium

__all__ = ["Backstepping", "Freeway", "FreewayEquilibrium", "FreewayLimit", "FreewayRun", "simulate_freeway"]
