"""Finding a column that the user did not name, by its name and then by its values.

If neither decides, the error names the option that does.
"""
