"""The measurements of docs/profiles.md."""
