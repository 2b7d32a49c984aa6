"""The files of PEST and PEST++."""

from oedsur.survey.files.pest.model import read_pest

__all__ = ["read_pest"]
