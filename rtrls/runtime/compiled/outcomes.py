"""Why compiled code returns to Python."""

RUNNING, STOPPED, FINISHED, LINK_CLOSED, LINK_FAILED, SILENT, TOO_MANY_MISSES, TRIPPED = range(8)
# A time or a count that is not reached.
NEVER = 2**62
