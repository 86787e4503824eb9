"""The stored format: what is stored, its bytes, its migrations, and checkpoint files."""
