"""NoMAS, FENNEL and LDG, each in the file of that name, and the passes that they share."""
