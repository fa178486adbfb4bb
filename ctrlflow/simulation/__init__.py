"""Nonlinear simulation. The modules that need numba are imported when a run starts."""
