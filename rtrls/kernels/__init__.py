"""Arithmetic on preallocated arrays, and the policy that compiles it."""
