"""Old names, until their users have moved."""

# ruff: noqa
from oedsur.survey.geography.align import as_stations as stations
from oedsur.survey.geography.plausible import check_lengths
from oedsur.survey.sites.targets import as_forecasts as forecasts
from oedsur.survey.sites.targets import as_unknowns, field_target, is_places, on_map
from oedsur.survey.sites.values import as_existing_noise as existing_noise
from oedsur.survey.sites.values import as_noise as noise
from oedsur.survey.sites.values import as_weights as weights
from oedsur.survey.sites.values import column_names as texts
from oedsur.survey.sites.values import name_of, per_site

__all__ = "stations check_lengths forecasts as_unknowns field_target is_places on_map existing_noise noise weights texts name_of per_site".split()
