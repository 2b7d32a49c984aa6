"""Where sensors and sources lie."""
