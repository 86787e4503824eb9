"""The demo: a shop's customers, streamed through the real worker."""

import logging

# The worker's warnings are for operators. Here they would be about the embedded broker.
logging.getLogger("ommhp").addHandler(logging.NullHandler())
