"""The cable solver, and its search for thresholds."""
