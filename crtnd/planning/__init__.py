"""Planning a trial: power, and constrained randomization. Report: trial_plan."""
