"""Ways to cut a graph into clusters, which `methods.py` lists, and measures of how well they do."""
