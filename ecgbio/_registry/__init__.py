"""The registry: published plugins, their specs and their results."""
