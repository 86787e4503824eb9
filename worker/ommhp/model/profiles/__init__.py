"""What a profile says of an actor: its forecast, corrected by experience, and its surprise."""
