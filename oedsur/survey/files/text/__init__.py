"""The steps from a text file to a table: dialect, layout, header, numbers."""
