"""The levels with too many nodes for the driver, whose per-node state stays on the executors."""
