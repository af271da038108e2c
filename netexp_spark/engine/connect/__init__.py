"""The engine for a session on the user's own Spark Connect server."""
