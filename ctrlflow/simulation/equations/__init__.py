"""From a list of laws to the operations on rows that the integrator runs. `fleet.py` is the way in."""
