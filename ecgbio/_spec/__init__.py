"""Pipeline specs: from YAML text to checked steps."""
