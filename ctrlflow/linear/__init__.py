"""Linear systems: exact delays, realisations, sampling, roots, margins and responses."""
