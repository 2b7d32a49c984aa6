"""From a text file to a table: its dialect, its layout, its numerals and its cells."""
