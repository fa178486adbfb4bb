"""The forms of a vehicle that are derived from its chain of stages: linear, state space, polynomial and nonlinear."""
