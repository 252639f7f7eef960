"""Files as people save them. Every fault is an `InputError` that names the file, and the row if there is one."""

from designer.files.draws import read_draws
from designer.files.text import read_text
from designer.files.writing import require_writable, write_atomically

__all__ = ["read_draws", "read_text", "require_writable", "write_atomically"]
