"""A problem in a surveyor's terms."""

#: The `quantity` of a problem whose target is forecasts.
FORECASTS = "the forecasts"
#: The `weighting` of targets whose cells differ in size.
BY_VOLUME = "its volume"
