"""Bounds on a law's equations over a box of parameters: its smooth pieces as formulas, and enclosures of those."""
