"""Routes: the cheapest form of a model that still gives a true value and a valid bound."""
