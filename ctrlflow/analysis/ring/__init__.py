"""Does a disturbance grow round one ring? `verdict.py` is the way in."""
