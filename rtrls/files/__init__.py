"""Logs as they were saved, and recordings."""
