"""Files of named arrays. `fields` finds the recording in what each container holds."""
