"""What a device did in a run, beside what ideal circuits and a noise model would have done."""
