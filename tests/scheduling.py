"""A plugin for `make test`, which shares the tests among processes.

Each process builds the fixtures that its tests need. So all tests of the demo go to one process,
which starts on them at once because they take longest, and the others go out a file at a time.
"""

import pytest


@pytest.hookimpl(tryfirst=True)  # before pytest-xdist reads the groups
def pytest_collection_modifyitems(items):
    def needs_demo(item):
        return "demo" in getattr(item, "fixturenames", ())

    items.sort(key=needs_demo, reverse=True)
    for item in items:
        item.add_marker(pytest.mark.xdist_group("demo" if needs_demo(item) else item.path.stem))
