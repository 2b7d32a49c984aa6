"""The way from site to site."""
