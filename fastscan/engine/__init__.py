"""Runs any scan: scheduling, top hits, checkpoints, progress and the run record. It knows no method."""
