"""Columns and rows that are no measurements."""

import re
import warnings

import numpy as np
import pytest

import jointgraph as jg
from tests.io.reading.assay import FRAME, NAMES, SMALL_TABLE, assert_clean

pytestmark = SMALL_TABLE


@pytest.mark.parametrize(
    ("name", "cells"),
    [
        ("remarks", ["fine"] * 18),
        ("date", ["2024-05-03"] * 18),
        ("X", range(1, 19)),
        ("nth", np.arange(18) // 3),
        ("PatientID", np.arange(18) * 37 % 101),
        ("subject", np.arange(18) % 4),
        ("tube", np.arange(18) ** 2),
        ("accession", 4_000_000 + np.arange(18) * 7919 % 1009),
    ],
)
def test_text_and_identifiers_are_never_taken_for_variables(read, name, cells):
    frame = FRAME.copy()
    frame.insert(0, name, cells)
    with pytest.raises(jg.InputError, match=re.escape(f"exclude=['{name}']")):
        read(frame)
    assert_clean(read(frame, exclude=name))
    assert_clean(read(frame, columns=NAMES))


def test_measurements_that_resemble_identifiers(read):
    counts = np.arange(18) * 5 % 7
    frame = FRAME.assign(ID1=counts, lipid=counts, patient_age=counts, day=range(18))
    assert read(frame, keep="day").variables[3:] == ("ID1", "lipid", "patient_age", "day")


def test_a_summary_row_does_not_pass_for_a_sample(read):
    content = ",x,y\ns1,1,2\ns2,2,1\nTotal,3,3\n"
    with pytest.raises(jg.InputError, match="line 4 is a summary"):
        read(content, condition=None)
    with pytest.warns(UserWarning, match="line 4 .* looks like a summary"):
        read(f"name{content}", condition=None, exclude="name")


SCATTERED = np.arange(18) * 37 % 101


@pytest.mark.parametrize(
    ("name", "cells"),
    [
        *((name, SCATTERED) for name in ("No.", "PATNO", "eid", "mouse_tag", "cage")),
        ("slot", 100 + 5 * np.arange(18)),
        ("drawn", 20240101 + SCATTERED % 7),
        ("lab", [f"{n:04d}" for n in SCATTERED]),
    ],
)
def test_identifiers_in_the_last_column(read, name, cells):
    with pytest.raises(jg.InputError, match=re.escape(f"exclude=['{name}']")):
        read(FRAME.assign(**{name: cells}))


def test_distinct_whole_numbers_among_fractions_are_not_taken_silently(read):
    with pytest.warns(UserWarning, match="'Tier' alone holds whole numbers"):
        read(FRAME.assign(Tier=SCATTERED))
    with warnings.catch_warnings(action="error"):
        read(FRAME.assign(Tier=SCATTERED), keep="Tier")
        read(FRAME.assign(NO=SCATTERED % 7, platelets=150_000 + 2000 * SCATTERED))
