"""Studies over many designs: tuning, sliders, and flow against density or delay."""
