"""The schemes, one in each file. `table.py` lists them."""
