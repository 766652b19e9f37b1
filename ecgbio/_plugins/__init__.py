"""The stage interfaces, and how plugins declare them and are found."""
