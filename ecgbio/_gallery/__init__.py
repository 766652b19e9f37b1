"""Enrolled people in a file, and decisions about probes."""
