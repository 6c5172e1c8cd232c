"""Results for people: plots, a page of HTML, and summaries for the terminal."""

import lazy_loader

# The page needs matplotlib, which is slow to import.
__getattr__, __dir__, __all__ = lazy_loader.attach(
    __name__, submod_attrs={"page": ["write_report"]}
)
