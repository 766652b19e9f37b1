"""Protecting stored bytes: a checksum, or authenticated encryption if there is a key."""

import os
import zlib

from ecgbio._types.errors import EcgbioError

_NONCE_BYTES = 12
_SCRYPT = {"n": 2**15, "r": 8, "p": 1}  # part of format 1; about 32 MB and a tenth of a second


class Damaged(EcgbioError):
    """Bytes that are not what was stored, or that another key encrypted."""


class Seal:
    """`label` ties bytes to their place, so that they cannot be moved to another person."""

    def __init__(self, key: bytes | None, salt: bytes) -> None:
        self._cipher = None
        if key is not None:
            from cryptography.hazmat.primitives.ciphers.aead import AESGCM
            from cryptography.hazmat.primitives.kdf.scrypt import Scrypt

            self._cipher = AESGCM(
                Scrypt(salt, 32, _SCRYPT["n"], _SCRYPT["r"], _SCRYPT["p"]).derive(key)
            )

    def close(self, data: bytes, label: str) -> bytes:
        if self._cipher is None:
            return _checksum(data, label) + data
        nonce = os.urandom(_NONCE_BYTES)
        return nonce + self._cipher.encrypt(nonce, data, label.encode())

    def open(self, sealed: bytes, label: str) -> bytes:
        if self._cipher is None:
            if sealed[:4] == _checksum(data := sealed[4:], label):
                return data
        else:
            from cryptography.exceptions import InvalidTag

            try:
                return self._cipher.decrypt(
                    sealed[:_NONCE_BYTES], sealed[_NONCE_BYTES:], label.encode()
                )
            except (InvalidTag, ValueError):
                pass
        raise Damaged(f"the stored data of {label!r} is damaged")


def _checksum(data: bytes, label: str) -> bytes:
    return zlib.crc32(data, zlib.crc32(label.encode())).to_bytes(4, "little")
