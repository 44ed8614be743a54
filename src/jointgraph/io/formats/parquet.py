"""Parquet, whose size in memory is found before it is read."""

from collections.abc import Iterator
from itertools import accumulate
from pathlib import Path
from typing import TYPE_CHECKING

import pandas as pd

from jointgraph.io.formats.content import require_size
from jointgraph.io.formats.libraries import from_extra

if TYPE_CHECKING:
    from pyarrow import Array


def read_parquet(path: Path) -> pd.DataFrame:
    """The file as a frame, with the index that pandas stored."""
    parquet = from_extra("pyarrow.parquet", "parquet", path)
    arrow = from_extra("pyarrow", "parquet", path)
    for size in accumulate(_sizes(path)):
        require_size(size, path)
    with parquet.ParquetFile(path, pre_buffer=False) as file:
        # Read together, the columns would each hold buffers of several times their size.
        columns = [file.reader.read_column(j) for j in range(len(file.schema_arrow))]
        frame = arrow.Table.from_arrays(columns, schema=file.schema_arrow).to_pandas()
    del columns
    # Arrow would keep their memory for itself.
    arrow.default_memory_pool().release_unused()
    return frame


def _sizes(path: Path) -> Iterator[int]:
    """The bytes of the values, in parts: first what the footer tells, and then the texts."""
    from pyarrow import parquet

    about = parquet.read_metadata(path)
    columns = [about.schema.column(j) for j in range(about.num_columns)]
    for group in map(about.row_group, range(about.num_row_groups)):
        # A cell that holds a list has many values.
        counts = [max(group.column(j).num_values, group.num_rows) for j in range(len(columns))]
        size = sum(n * max(column.length, 8) for n, column in zip(counts, columns, strict=True))
        yield max(size, group.total_byte_size)
    # A text is stored once, however many cells repeat it, and is read that way here.
    texts = {j: x.path for j, x in enumerate(columns) if x.physical_type == "BYTE_ARRAY"}
    with parquet.ParquetFile(path, metadata=about, read_dictionary=[*texts.values()]) as file:
        for n in range(about.num_row_groups):
            group = about.row_group(n)
            # Arrow cannot read the delta encodings as a dictionary.
            names = [x for j, x in texts.items() if "DELTA" not in str(group.column(j).encodings)]
            for column in file.read_row_group(n, names, use_threads=False).columns:
                yield from map(_text_size, column.chunks)


def _text_size(array: "Array") -> int:
    from pyarrow import compute, types

    if types.is_dictionary(array.type):
        return compute.binary_length(array.dictionary).take(array.indices).sum().as_py() or 0
    if types.is_struct(array.type):
        return sum(map(_text_size, array.flatten()))
    return _text_size(array.values) if types.is_nested(array.type) else 0
