"""The model of design.toml and the schema of every table."""
