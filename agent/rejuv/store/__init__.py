"""SQLite: lives, actions, fitted state and thinned samples."""
