"""The public estimators: they check arguments, own the arrays and call kernels."""
