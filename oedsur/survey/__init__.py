"""The survey application: geography, files, fitting, travel and reports."""
