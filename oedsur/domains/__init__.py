"""Where sensors and sources lie: boxes, scattered points, regions and coordinate systems."""
