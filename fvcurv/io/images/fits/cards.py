"""Edit a header as cards of 80 raw bytes. Astropy would turn all that is not ASCII into "?"."""

from collections.abc import Callable, Iterable, Iterator, Mapping
from typing import Any

import numpy as np
from astropy.io import fits

_VALUE_END, _CARD, _BLOCK = 30, 80, 2880
_PUNCTUATION = {*range(0x3A, 0x41), *range(0x5B, 0x61)}


def key_of(card: bytes) -> str:
    return card[:8].decode("latin-1").strip()


def split(header: bytes) -> list[bytes]:
    """The cards before END."""
    cards = [header[start : start + _CARD] for start in range(0, len(header), _CARD)]
    return cards[: list(map(key_of, cards)).index("END")]


def edited(cards: list[bytes], changes: Mapping[str, Any]) -> list[bytes]:
    """Each key gets its value and keeps its comment; None removes it. New keys come last."""
    waiting, kept = dict(changes), []
    for card in cards:
        if (key := key_of(card)) not in changes:
            kept.append(card)
        elif (value := waiting.pop(key, None)) is not None:
            kept.append(_card(key, value, b"".join(card.partition(b" /")[1:]).rstrip()))
    return kept + [_card(key, value) for key, value in waiting.items() if value is not None]


def _card(key: str, value: Any, comment: bytes = b"") -> bytes:
    card = fits.Card(key, value).image.rstrip().ljust(_VALUE_END).encode() + comment
    return card.ljust(_CARD)[:_CARD]


def unit(cards: list[bytes], data: Callable[[], Iterable[bytes]]) -> Iterator[bytes]:
    """A header and its data, padded. Any checksums are brought up to date.

    ``data`` gives them in parts, and is called once more if there is a checksum.
    """
    keys, data_sum = set(map(key_of, cards)), 0
    for part in _in_blocks(data()) if keys & {"DATASUM", "CHECKSUM"} else ():
        data_sum = _sum(part, data_sum)
    if "DATASUM" in keys:
        cards = edited(cards, {"DATASUM": str(data_sum)})
    if "CHECKSUM" in keys:
        blank = _joined(edited(cards, {"CHECKSUM": "0" * 16}))
        cards = edited(cards, {"CHECKSUM": _encoded_checksum(0xFFFFFFFF - _sum(blank, data_sum))})
    yield _joined(cards)
    yield from _in_blocks(data())


def _in_blocks(parts: Iterable[bytes]) -> Iterator[bytes]:
    """The same bytes in runs of whole blocks, and zeros to fill the last."""
    rest = b""
    for part in parts:
        rest += part
        end = len(rest) - len(rest) % _BLOCK
        yield rest[:end]
        rest = rest[end:]
    yield rest + bytes(-len(rest) % _BLOCK)


def _joined(cards: list[bytes]) -> bytes:
    header = b"".join(cards) + b"END"
    return header + b" " * (-len(header) % _BLOCK)


def _sum(content: bytes, start: int = 0) -> int:
    """In ones' complement, over words of 32 bits."""
    total = start + int(np.frombuffer(content, ">u4").sum(dtype="u8"))
    return total and (total - 1) % 0xFFFFFFFF + 1


def _encoded_checksum(value: int) -> str:
    """Encode a checksum as sixteen letters and digits (FITS standard 4.0, appendix J)."""
    columns = []
    for byte in value.to_bytes(4):
        codes = [ord("0") + byte // 4 + (byte % 4) * (k == 0) for k in range(4)]
        for k in 0, 2:
            while _PUNCTUATION & {codes[k], codes[k + 1]}:
                codes[k], codes[k + 1] = codes[k] + 1, codes[k + 1] - 1
        columns.append(codes)
    return bytes(np.roll(np.transpose(columns).ravel(), 1).tolist()).decode()
