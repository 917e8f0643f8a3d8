"""What runs on the loop thread, without the GIL."""
