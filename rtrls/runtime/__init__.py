"""Transports, the clock, the loop, the deadline monitor and the ring buffer."""
