"""Finding a column that the user did not name: by its name, then by its values, or else asking."""
