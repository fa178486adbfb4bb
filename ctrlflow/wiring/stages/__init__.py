"""A vehicle's stages, a file each, and the one description that joins them (`chain.py`).

The state-space model, the polynomial form, the nonlinear system and the simulator all go through that description stage
by stage, and know a stage only by what `base.py` gives it. So a new stage is one new file, and one line in the chain.
"""
