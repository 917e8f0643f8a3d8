"""Bytes to samples and commands to bytes. No I/O."""
