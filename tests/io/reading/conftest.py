import warnings

import pytest

import jointgraph as jg


@pytest.fixture
def read(file):
    def read(content, name="data.csv", **options):
        with warnings.catch_warnings():
            # These concern the small table itself, however it is saved; other files test them.
            warnings.filterwarnings("ignore", "'NA' is read as a condition")
            warnings.filterwarnings("ignore", ".* has only . samples", jg.io.DataWarning)
            return jg.read_dataset(file(content, name), **options)

    return read
