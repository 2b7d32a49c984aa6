"""From a text file to a table.

`dialects` rewrites a format such as GSLIB as a plain table, `layout` splits the text into cells and
finds the header, `numerals` rewrites the numbers, and `cells` makes the DataFrame. `large_tables`
runs those steps on only the first rows of a large file, and lets pandas read the rest.
"""
