"""Verdicts on lines and rings of vehicles."""
