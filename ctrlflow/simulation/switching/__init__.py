"""Bang-bang motion, exactly or by its paper's fixed steps. `runs.py` is the way in."""
