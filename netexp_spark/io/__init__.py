"""Reading tables and graphs, and writing run folders.

A table is read in four steps. `source` finds its files, `formats` opens them as a `Table`, `guess`
finds the columns that the user did not name, and `load` checks and converts every row. The public
readers, in `edges`, `bipartite`, `node_tables` and `experiment_tables`, call these steps. Writing
starts in `run_folder`.
"""
