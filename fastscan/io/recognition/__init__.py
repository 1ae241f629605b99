"""Stage 2, recognition: one look at a source gives the description that its reader starts from."""
