"""The engine for events that run from one node to another. A node is an actor at either end."""
