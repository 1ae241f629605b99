"""Tables as people save them, sample matching, one reader per format, and the stores."""
