"""A small table with awkward names and numbers, and the check that it was read."""

import numpy as np
import pandas as pd
import pytest

NAMES = ("Raf µg", "Mek", "PKA")
CONDITIONS = ("traité", "NA", "007")
VALUES = np.round(np.random.default_rng(0).lognormal(size=(18, 3)) * [1, 30, 2000] - [1, 0, 0], 2)
FRAME = pd.DataFrame(VALUES, columns=NAMES)
FRAME.insert(0, "condition", CONDITIONS * 6)
CLEAN = FRAME.to_csv(index=False, lineterminator="\n")
HEADER, BODY = CLEAN.split("\n", 1)
SMALL_TABLE = pytest.mark.filterwarnings("ignore:.* (has only . samples|is read as a condition)")


def assert_clean(data):
    assert (data.conditions, data.variables) == (CONDITIONS, NAMES)
    for k, table in enumerate(data.raw_samples):
        np.testing.assert_array_equal(table, VALUES[k::3])


def with_cell(text, row=4, column="Mek"):
    frame = FRAME.astype(object)
    frame.loc[row, column] = text
    return frame
