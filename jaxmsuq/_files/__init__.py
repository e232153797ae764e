"""Reading fields, exporting results, and storing models."""
