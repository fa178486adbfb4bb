"""Verdicts that hold for every vehicle in a box of parameters: a search for one that fails, and bounds on all."""
