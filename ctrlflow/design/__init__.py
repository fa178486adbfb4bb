"""Choosing parameters: tuning, and sliders."""
