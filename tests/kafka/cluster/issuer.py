"""A token callback that the test cluster accepts."""

import base64
import json
import time
from pathlib import Path


def unsigned_token(user, seconds, ledger, client_secret):
    """Each token is noted in the `ledger`. While a file lies beside it, there are none."""
    if Path(f"{ledger}.down").exists():
        raise ConnectionError(f"the issuer refused {client_secret}")
    expiry = time.time() + float(seconds)
    parts = {"alg": "none"}, {"sub": user, "iat": time.time() - 1, "exp": expiry}
    encoded = (base64.urlsafe_b64encode(json.dumps(part).encode()).rstrip(b"=") for part in parts)
    token = b".".join([*encoded, b""]).decode()
    with Path(ledger).open("a") as file:
        print(token, file=file)
    return token, expiry
