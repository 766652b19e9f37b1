"""Protecting stored bytes: a checksum, or authenticated encryption if there is a key."""

import hashlib
import os
import zlib

from ecgbio._types.errors import UnusableGallery

SCRYPT_COST = 2**17
"""scrypt's N for new galleries: OWASP's minimum, which takes 128 MB."""
FORMAT_1_SCRYPT_COST = 2**15
SCRYPT_COSTS = [2**power for power in range(14, 21)]
"""What a file may ask for. The limit keeps an altered file from taking over 1 GB of memory."""

_SCRYPT_BLOCK, _SCRYPT_LANES = 8, 1
_KEY_BYTES = 32
_NONCE_BYTES = 12
_CHECKSUM_BYTES = 4


class Damaged(UnusableGallery):
    """Bytes that are not what was stored, or that another key encrypted."""


class Seal:
    """Closes and opens stored bytes. Their label ties them to one place in one gallery.

    Args:
        key: The user's secret, or None for a checksum alone.
        salt: The gallery's own random bytes.
        cost: scrypt's N.
        file_format: Each format has its own keys, so that no file can pass for an older one.
    """

    def __init__(self, key: bytes | None, salt: bytes, cost: int, file_format: int) -> None:
        self.file_format = file_format
        self._cipher, self._hash_key = None, b""
        if key is not None:
            from cryptography.hazmat.primitives.ciphers.aead import AESGCM
            from cryptography.hazmat.primitives.kdf.scrypt import Scrypt

            derived = Scrypt(salt, 3 * _KEY_BYTES, cost, _SCRYPT_BLOCK, _SCRYPT_LANES).derive(key)
            format_1, format_2, self._hash_key = (
                derived[at : at + _KEY_BYTES] for at in range(0, len(derived), _KEY_BYTES)
            )
            self._cipher = AESGCM(format_1 if file_format == 1 else format_2)

    def close(self, data: bytes, label: str) -> bytes:
        if self._cipher is None:
            return _checksum(data, label) + data
        nonce = os.urandom(_NONCE_BYTES)
        return nonce + self._cipher.encrypt(nonce, data, label.encode())

    def open(self, sealed: object, label: str, what: str) -> bytes:
        """Return what was closed under this label, or raise `Damaged` and name `what` it is."""
        if isinstance(sealed, bytes) and self._cipher is None:
            checksum, data = sealed[:_CHECKSUM_BYTES], sealed[_CHECKSUM_BYTES:]
            if checksum == _checksum(data, label):
                return data
        elif isinstance(sealed, bytes) and self._cipher is not None:
            from cryptography.exceptions import InvalidTag

            nonce, encrypted = sealed[:_NONCE_BYTES], sealed[_NONCE_BYTES:]
            try:
                return self._cipher.decrypt(nonce, encrypted, label.encode())
            except (InvalidTag, ValueError):
                pass
        raise Damaged(f"{what} is damaged or was altered")

    def row_label(self, number: int, role: int, subject: str) -> str:
        """Return the label of one recording's features."""
        return subject if self.file_format == 1 else f"row {number} {role} {subject}"

    def row_mark(self, sealed: object, label: str) -> int:
        """Return a row's share of the ledger's tally, or 0 if the gallery keeps no tally.

        The nonce stands for the row's content, which opens with no other. So a row whose content
        is damaged can still be removed.
        """
        if self._cipher is None or self.file_format == 1 or not isinstance(sealed, bytes):
            return 0
        marked = sealed[:_NONCE_BYTES] + label.encode()
        return int.from_bytes(hashlib.blake2s(marked, key=self._hash_key, person=b"mark").digest())

    def signature(self, data: bytes) -> int:
        """Return a number that is equal for equal data, and that fits an SQLite integer."""
        hashed = hashlib.blake2b(data, digest_size=8, key=self._hash_key, person=b"signature")
        return int.from_bytes(hashed.digest(), signed=True)


def _checksum(data: bytes, label: str) -> bytes:
    return zlib.crc32(data, zlib.crc32(label.encode())).to_bytes(_CHECKSUM_BYTES, "little")
