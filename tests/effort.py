"""Where the cases of a parametrised test run."""

import pytest


def shared_out(cases, fast=(), slow=()):
    """The `fast` ones run in `make test`, the `slow` ones in CI, and the rest as a benchmark."""

    def marks(case):
        return () if case in fast else pytest.mark.slow if case in slow else pytest.mark.campaign

    assert all(case in cases for case in (*fast, *slow))
    return [
        pytest.param(*(case if isinstance(case, tuple) else [case]), marks=marks(case))
        for case in cases
    ]
