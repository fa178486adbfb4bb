"""Does a disturbance grow down one line of vehicles? `verdict.py` is the way in."""
