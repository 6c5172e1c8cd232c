"""The tests marked `campaign`: all seeds, tolerances and reference cases, and the largest networks.

They show their true errors. Arguments go to pytest, such as a file or `-k WORD`.
"""

import sys

import pytest

if __name__ == "__main__":
    sys.exit(pytest.main(["-q", "-rP", "-m", "campaign", *sys.argv[1:]]))
