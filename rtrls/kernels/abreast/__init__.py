"""A bank's members side by side in vector registers, for the rows that need no care."""
