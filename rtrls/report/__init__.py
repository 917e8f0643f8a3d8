"""Results for people: the summary in words, and a run as a page or a picture."""
