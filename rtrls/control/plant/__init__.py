"""The model that a self-tuning law designs from, and how it is found."""
