"""The tables of a case, their file, and the commented template."""
