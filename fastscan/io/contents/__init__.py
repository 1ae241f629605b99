"""What readers return, whatever the format."""
