"""Measuring what a host and a link can hold."""
