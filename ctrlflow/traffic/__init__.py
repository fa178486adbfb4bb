"""What joins runs with verdicts: fundamental diagrams, waves, jams and the brake test."""
