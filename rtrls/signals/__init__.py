"""Fields to rows, for links and files alike."""
