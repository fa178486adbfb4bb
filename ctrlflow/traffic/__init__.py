"""What joins runs with verdicts: flow against density and against delay."""
