"""What makes a Python function a kernel: state, the compile policy, the cache, lanes, callbacks."""
