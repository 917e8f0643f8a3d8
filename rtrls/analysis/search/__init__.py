"""Choosing a dynamic model by simulation. docs/fit.md describes the method."""
