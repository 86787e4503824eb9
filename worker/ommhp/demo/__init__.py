"""The demo: a shop's customers, streamed through the real worker."""
