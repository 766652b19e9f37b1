"""The disk cache, and the keys that tell when a stored result still holds."""
