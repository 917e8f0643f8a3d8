"""A simulated instrument in a process of its own: run `python -m firmware_sim --help`.

It uses only the standard library and shares no code with rtrls, so that each checks the other.
"""
