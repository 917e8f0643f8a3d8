"""The Python side of a running loop: recording, outlets, snapshots and warnings."""
