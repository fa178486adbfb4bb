"""Many designs at once, for maps, ranges and tuning. `family.py` is the way in."""
