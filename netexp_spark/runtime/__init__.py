"""What every job stands on: settings, arrays, hashing, local files, progress and errors."""
