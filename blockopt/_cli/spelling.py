"""Text in the characters that an output encoding has."""

import re
import threading
import unicodedata

# Escapes and stand-ins work on words, so that "σ²" is "sigma^2" even where "²" alone could be printed.
_WORD = re.compile(r"[^\s,]+", re.ASCII)
_PUNCTUATION = "'\"`;:.()[]"  # around a word, and no part of what tells it from another
_GREEK_LETTER = re.compile(r"GREEK (SMALL|CAPITAL) LETTER (\w+)")
_RAISED_OR_LOWERED = {"<super>": "^", "<sub>": "_"}
_SYMBOLS = {
    "≤": "<=", "≥": ">=", "≠": "!=", "≈": "~", "±": "+/-", "−": "-", "×": "x", "·": "*", "½": "1/2",
    "√": "sqrt", "∞": "inf", "‖": "||", "→": "->", "′": "'", "\N{COMBINING CIRCUMFLEX ACCENT}": "-hat",
    "\N{MICRO SIGN}": "u",
    "λ": "lambda", "Λ": "Lambda",  # Unicode's name is "lamda"
    "–": "-", "—": "--", "…": "...", "‘": "'", "’": "'", "“": '"', "”": '"',
}  # fmt: skip


class Speller:
    """Rewrites the words that an encoding lacks, and leaves all others alone.

    A symbol gets a readable stand-in, such as `eta` for η. Any other character gets Python's escape, such as
    `\\u6c34`. So does a symbol whose stand-in would make its word look like another that has been seen: of
    the labels "≤5" and "<=5", the first is printed as `\\u22645`.
    """

    def __init__(self, encoding: str, errors: str = "strict") -> None:
        self._codec = (encoding, errors)
        self._words: dict[str, str] = {}  # by how each is printed
        self._lock = threading.Lock()

    def reserve(self, text: str) -> None:
        """Let no other word be printed like one in `text` that needs no rewriting."""
        with self._lock:
            words = (word.strip(_PUNCTUATION) for word in _WORD.findall(text))
            self._words |= {word: word for word in words if self._can_encode(word)}

    def spell(self, text: str) -> str:
        self.reserve(text)
        if self._can_encode(text):
            return text
        with self._lock:
            return _WORD.sub(lambda word: self._spell_word(word[0]), text)

    def _spell_word(self, word: str) -> str:
        if self._can_encode(word):
            return word
        spelt = "".join(_stand_in(character) or self._escaped(character) for character in word)
        spelt = re.sub(r"(?<=\^-)\^|(?<=\^\d)\^", "", spelt)  # 10⁻¹² is 10^-12
        if not self._claim(spelt, word):
            spelt = "".join(map(self._escaped, word))
        while not self._claim(spelt, word):  # a label that is itself written as an escape
            spelt += "~"
        return spelt

    def _claim(self, spelt: str, word: str) -> bool:
        """Whether `word` may be printed so. If it may, no other word will be."""
        word = word.strip(_PUNCTUATION)
        return self._words.setdefault(spelt.strip(_PUNCTUATION), word) == word

    def _escaped(self, character: str) -> str:
        if self._can_encode(character):
            return character
        code = ord(character)
        return f"\\u{code:04x}" if code <= 0xFFFF else f"\\U{code:08x}"

    def _can_encode(self, text: str) -> bool:
        try:
            # There and back, since some encodings give two characters the same bytes.
            return text.encode(*self._codec).decode(*self._codec) == text
        except UnicodeError:
            return False


def _stand_in(character: str) -> str | None:
    if character in _SYMBOLS:
        return _SYMBOLS[character]
    if greek := _GREEK_LETTER.fullmatch(unicodedata.name(character, "")):
        return greek[2].lower() if greek[1] == "SMALL" else greek[2].capitalize()
    if mark := _RAISED_OR_LOWERED.get(unicodedata.decomposition(character).partition(" ")[0]):
        plain = unicodedata.normalize("NFKC", character).replace("−", "-")
        return mark + plain if plain.isascii() else None
    return None
