"""Routes that visit a design's sites."""
