"""Detect a text file's encoding, and read its lines within a limit of length."""

import codecs
import re
from collections.abc import Iterator
from typing import IO

from producers.files.containers.unpacking import Source
from stream.core.errors import InputError

UTF8 = "utf-8-sig"  # With or without a byte order mark.
MAX_LINE_LENGTH = 4 << 20

_SNIFFED_BYTES = 1 << 16
_CHARACTERS_PER_READ = 1 << 18
_BYTES_PER_READ = 1 << 20
_BYTE_ORDER_MARKS = (  # UTF-32 comes first, since its little-endian mark starts as UTF-16's does.
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
)
_UTF16_ZERO_SHARE = 0.7  # In UTF-16 that is mostly ASCII, at least this share of high bytes is 0.
_CONTROL_CHARACTER = re.compile(r"[\x00-\x08\x0e-\x19\x1b-\x1f]")

# Words such as date, time, load and power, by the legacy code page of their language.
_HEADER_WORDS = {
    "cp932": re.compile("日付|日時|時刻|年月日|実績|需要|電力|使用量|万kW|気温"),
    "gb18030": re.compile("日期|时间|时刻|负荷|电量|功率|用电|电表|温度|万千瓦|数值"),
    "big5": re.compile("日期|時間|負載|用電|電量|度數"),
    "cp949": re.compile("날짜|일시|시간|전력|사용량|수요"),
    "cp1251": re.compile("[Дд]ата|[Вв]ремя|кВт|МВт"),
}
_BYTES_SEARCHED_FOR_WORDS = 20_000
_NON_LATIN_CODE_PAGES = ["cp1251", "cp1253", "cp932", "gb18030", "cp949", "big5"]
_LINES_FOR_STATISTICS = 2000
_NON_ASCII_WORD = re.compile(rb"[\x80-\xff]{3,}")
_UNDEFINED_IN_CP1252 = re.compile(rb"[\x81\x8d\x8f\x90\x9d]")


def open_text(source: Source, encoding: str) -> IO[str]:
    """Open a file as text, with line ends of any kind read as a newline."""
    return source.path.open(encoding=encoding)


def read_line_batches(
    file: IO[str], name: str, first_length: int = _CHARACTERS_PER_READ
) -> Iterator[list[str]]:
    """Yield a file's lines, with their line ends, a list at a time.

    The first list has the whole lines among the first `first_length` characters.

    Raises
    ------
    InputError
        If the text cannot be decoded, or a line is too long. That is noticed before the line
        fills memory. The message calls the file `name`.
    """
    unfinished_line = ""
    length = first_length
    try:
        while text := file.read(length):
            length = _CHARACTERS_PER_READ
            *lines, unfinished_line = (unfinished_line + text).split("\n")
            if len(unfinished_line) > MAX_LINE_LENGTH:
                raise InputError(
                    f"{name} has a line longer than {MAX_LINE_LENGTH >> 20} MB, the limit"
                )
            yield [line + "\n" for line in lines]
    except UnicodeError as error:
        raise InputError(f"{name} is cut short, or mixes text encodings: {error}") from None
    yield [unfinished_line] if unfinished_line else []


def detect_encoding(source: Source, stated_encoding: str | None = None) -> str:
    """Return the name of a text file's encoding.

    UTF-16 and UTF-32 show in the bytes, and take precedence over `stated_encoding`. Without
    either, the file is UTF-8 if it decodes as such, and otherwise the code page is a best guess.

    Raises
    ------
    InputError
        If the file is binary, has a stray control character, or is UTF-8 with a damaged byte.
    """
    start = source.first_bytes(_SNIFFED_BYTES)
    wide_encoding = _detect_wide_encoding(start)
    _refuse_control_characters(source, start.decode(wide_encoding or "latin-1", "ignore"))
    if encoding := wide_encoding or stated_encoding:
        return encoding
    block = _first_block_not_utf8(source)
    return UTF8 if block is None else _guess_code_page(block)


def _detect_wide_encoding(start: bytes) -> str | None:
    """Recognise UTF-16 or UTF-32 by a byte order mark, or UTF-16 by its many zero bytes."""
    for mark, encoding in _BYTE_ORDER_MARKS:
        if start.startswith(mark):
            return encoding
    for encoding, high_bytes in (("utf-16-le", start[1::2]), ("utf-16-be", start[::2])):
        if high_bytes.count(0) > _UTF16_ZERO_SHARE * len(high_bytes):
            return encoding
    return None


def _refuse_control_characters(source: Source, start: str) -> None:
    """Raise `InputError` if the start of a file has control characters, other than NUL padding."""
    text = start.rstrip("\0")
    controls = _CONTROL_CHARACTER.findall(text)
    if not controls:
        return
    is_binary = len(controls) > 2 + len(text) // 100
    if is_binary:
        raise InputError(f"{source.name} is not text, a workbook, Parquet, gzip or zip")
    first = controls[0]
    line = text.count("\n", 0, text.index(first)) + 1
    name = "NUL byte" if first == "\0" else f"control character ({ord(first):#04x})"
    raise InputError(
        f"{source.name} line {line}: it has a stray {name}; delete that, or export the file again"
    )


def _first_block_not_utf8(source: Source) -> bytes | None:
    """Return the first block of bytes that is not UTF-8, or None if the whole file is.

    Raises `InputError` if the file's other non-ASCII text is valid UTF-8, since it is then
    damaged and not in another encoding.
    """
    decoder = codecs.getincrementaldecoder("utf-8")()
    line = 1
    has_multibyte_text = False
    with source.path.open("rb") as file:
        while block := file.read(_BYTES_PER_READ):
            try:
                has_multibyte_text |= not decoder.decode(block).isascii()
            except UnicodeDecodeError as error:
                if has_multibyte_text or _is_mostly_utf8(block):
                    line += block.count(b"\n", 0, error.start)
                    raise InputError(
                        f"{source.name} line {line}: a byte is not UTF-8, as the rest is"
                    ) from None
                return block
            line += block.count(b"\n")
    return None


def _is_mostly_utf8(block: bytes) -> bool:
    """Return whether over three quarters of a block's non-ASCII characters are valid UTF-8."""
    text = block.decode("utf-8", "replace")
    non_ascii_count = len(text) - len(text.encode("ascii", "ignore"))
    return 4 * text.count("\ufffd") < non_ascii_count


def _guess_code_page(block: bytes) -> str:
    """Guess the legacy code page of some bytes.

    Known header words decide first. Failing that, whole words outside ASCII suggest a non-Latin
    script, which letter statistics identify. Anything else is taken as Western European.
    """
    start = block[:_BYTES_SEARCHED_FOR_WORDS]
    word_counts = {
        code_page: len(words.findall(start.decode(code_page, "replace")))
        for code_page, words in _HEADER_WORDS.items()
    }
    if max(word_counts.values()):
        return max(word_counts, key=word_counts.__getitem__)
    if _NON_ASCII_WORD.search(block):
        from charset_normalizer import from_bytes  # Slow to import, and rarely needed.

        lines = block.splitlines()[:_LINES_FOR_STATISTICS]
        sample = b"\n".join(dict.fromkeys(line for line in lines if not line.isascii()))
        if best := from_bytes(sample, cp_isolation=_NON_LATIN_CODE_PAGES).best():
            return best.encoding
    return "latin-1" if _UNDEFINED_IN_CP1252.search(block) else "cp1252"
