"""The mathematics, on preallocated state."""
