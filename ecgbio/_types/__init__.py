"""The data types and errors that every other layer uses."""
