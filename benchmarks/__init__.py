"""`python -m benchmarks` measures rtrls beside its peers and rewrites docs/benchmarks.md."""
