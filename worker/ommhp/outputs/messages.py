"""Messages as the output topic holds them."""

import msgspec

from ommhp.engine.messages import Message

_ENCODER = msgspec.json.Encoder()
_DECODER: msgspec.json.Decoder[Message] = msgspec.json.Decoder(Message)


def encode_message(message: Message) -> bytes:
    return _ENCODER.encode(message)


def decode_message(value: bytes) -> Message:
    """Raises `ValueError` if `value` is not a message."""
    try:
        return _DECODER.decode(value)
    except (msgspec.DecodeError, RecursionError) as error:
        raise ValueError(str(error)) from error
