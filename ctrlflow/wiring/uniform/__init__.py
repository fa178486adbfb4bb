"""The uniform flow: one vehicle's equilibrium, where its states rest, and a whole line's."""
