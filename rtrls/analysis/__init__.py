"""Offline work on saved samples: fitting, choosing a structure, and judging the result."""
