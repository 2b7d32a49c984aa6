"""Errors, checks of arguments, and the registry of strategies."""
