"""Stage 4, meaning: what the values in a file say, as calls, outcomes, covariates and genotype classes."""
