"""Linear models: linearisation, sampling, exact delays, and platoon and ring composition."""
