"""List a class's options in its own docstring, which is all that ``help()`` shows first."""

import inspect
import re

_ENTRY = re.compile(r"^    (\w+) \(.*(?:\n {8}.*)*", re.MULTILINE)
_EXAMPLES = re.compile(r"^Examples?:$|\Z", re.MULTILINE)


def list_options(cls: type, method: str, heading: str) -> None:
    """Add a section with the options that ``method`` documents, in ``cls`` and in its bases.

    The framework's own options are left out. So is everything if the class has no docstring.
    """
    entries: dict[str, str] = {}
    for base in cls.__mro__:
        if method in vars(base) and not base.__module__.startswith("qiskit_experiments"):
            for match in _ENTRY.finditer(inspect.cleandoc(getattr(base, method).__doc__ or "")):
                entries.setdefault(match[1], match[0])
    if entries and cls.__doc__ and heading not in cls.__doc__:
        text = inspect.cleandoc(cls.__doc__)
        place = next(_EXAMPLES.finditer(text)).start()
        section = "\n".join([heading, *entries.values()])
        cls.__doc__ = f"{text[:place].rstrip()}\n\n{section}\n\n{text[place:]}"
