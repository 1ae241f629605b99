"""The commands that serve every scan."""
