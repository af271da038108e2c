"""What the embedded engine and Spark Connect share: tasks and file access in this process."""
