"""Files as people save them. A fault is an `InputError` that names the file and the row."""

from designer.files.draws import read_draws
from designer.files.text import read_text
from designer.files.writing import require_writable, write_atomically

__all__ = ["read_draws", "read_text", "require_writable", "write_atomically"]
