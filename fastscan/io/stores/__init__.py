"""Stage 6: the stores and result files that fastscan writes."""
