"""Ports and sockets: opening them, and the clock and bytes that the loop sees."""
