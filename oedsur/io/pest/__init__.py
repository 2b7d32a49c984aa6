"""The files of PEST and PEST++."""

from oedsur.io.pest.model import read_pest

__all__ = ["read_pest"]
