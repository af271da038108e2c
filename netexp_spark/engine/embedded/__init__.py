"""The embedded engine: tables in Sail, shards in memory, and tasks on threads. It needs no Java."""
