"""A saved estimate and a tuned law as one C header: the fixed source in `c/`, plus constants."""
