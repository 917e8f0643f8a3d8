import os
import sys

if __name__ == "__main__":
    # Before NumPy loads. On matrices this small, its threads only wait for each other.
    os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")
    from benchmarks.command import main

    sys.exit(main())
