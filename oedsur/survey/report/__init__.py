"""A design in words, as a page, and as files."""
