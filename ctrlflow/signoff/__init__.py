"""Sign-off: one table of verdicts, margins, scenarios and the worst leader, and its report."""
