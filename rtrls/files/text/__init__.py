"""Undoing what saving did to a log: packing, encoding, quoted line breaks, titles and other tables.

`source` gives bytes, `blocks` clean UTF-8, and `log` feeds that to the decoder of a live link.
"""
