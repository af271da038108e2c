"""A folder for each of `assign`, `design`, `simulate` and `analyze`, and one for the estimators."""
