"""The pandera schema of each table."""
