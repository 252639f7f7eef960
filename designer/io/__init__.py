"""Files as people save them. A fault is an `InputError` that names the file and the row."""

from designer.io.tables.text import read_text
from designer.io.writing import is_same_file, require_writable, write_atomically

__all__ = ["is_same_file", "read_text", "require_writable", "write_atomically"]
