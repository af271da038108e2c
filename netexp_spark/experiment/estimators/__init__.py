"""The estimators, one in each file. `table.py` lists them."""
