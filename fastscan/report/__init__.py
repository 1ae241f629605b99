"""The HTML page of a result, and what the methods' plots share."""
