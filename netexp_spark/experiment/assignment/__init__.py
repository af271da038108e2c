"""`assign`, and the schemes by which clusters are given arms."""
