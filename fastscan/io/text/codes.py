"""Cells that hold genotype codes, which may be numbers or words."""

from collections.abc import Collection

from fastscan.io.text.values import NumberReader

_SYNONYMS = {"BA": "AB", "1/0": "0/1"}
#: Words are read as numbers from here on, which no file uses for a genotype.
_FIRST_WORD = 64


class CodeReader(NumberReader):
    """Reads a number as itself, and any other word as its place in `words`.

    Letter case and order count only where they tell the declared `codes` apart, as in AA, Aa and aa.
    """

    def __init__(self, codes: Collection[str] = ()) -> None:
        super().__init__("point")
        self.words: list[str] = []
        #: How each word was written.
        self.spellings: dict[str, set[str]] = {}
        self._exact = len(set(map(_usual, codes))) < len(set(codes))

    def word(self, cell: str) -> str:
        return cell.strip() if self._exact else _usual(cell)

    def __missing__(self, cell: str) -> float:
        try:
            return super().__missing__(cell)
        except KeyError:
            word = self.word(cell)
            self.spellings.setdefault(word, set()).add(cell.strip())
            if word not in self.words:
                self.words.append(word)
            self[cell] = _FIRST_WORD + self.words.index(word)
            return self[cell]

    def code(self, value: float) -> str:
        return self.words[int(value) - _FIRST_WORD] if value - _FIRST_WORD in range(len(self.words)) else f"{value:g}"


def _usual(cell: str) -> str:
    return _SYNONYMS.get(cell.strip().upper(), cell.strip().upper())
