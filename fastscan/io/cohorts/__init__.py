"""Stage 5, cohorts: from samples to patients, across all the inputs of a scan."""
