"""From a text file to a table.

`dialects` makes a known format plain, `layout` cuts the text into cells and finds the header,
`numerals` rewrites the numbers, and `cells` makes the table. For `large_tables`, those steps run on
the first rows, and pandas reads the rest.
"""
