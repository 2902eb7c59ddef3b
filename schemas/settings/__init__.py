"""The sections of design.toml. These modules import pydantic and nothing heavier."""
