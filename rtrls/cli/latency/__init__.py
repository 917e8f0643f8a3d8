"""`rtrls latency`: what this machine and link can hold."""

from rtrls.cli.latency.command import latency

__all__ = ["latency"]
