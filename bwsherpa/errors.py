"""The error for input that the user can mend."""

__all__ = ["InputError"]


class InputError(ValueError):
    """A file, table or option cannot be used. The one-line message names it and the cause."""


def one_line(error: BaseException) -> str:
    """Describe any exception on one printable line."""
    if isinstance(error, OSError) and error.filename and error.strerror:
        text = f"{error.filename}: {error.strerror}"
    elif isinstance(error, ValueError | OSError | ImportError) and str(error):
        text = str(error)
    else:
        text = f"{type(error).__name__}: {error}"
    return printable(text)


def printable(text: str) -> str:
    """Replace line breaks and terminal control codes, which file names can hold, by spaces."""
    return "".join(c if c.isprintable() else " " for c in text).strip()
