"""Commands, the live view and reports."""
