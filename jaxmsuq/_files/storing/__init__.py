"""Models and solutions in files that every later release opens."""
