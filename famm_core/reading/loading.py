"""From one source to its entries, converted but not yet reshaped."""

import functools
from collections.abc import Iterator, Mapping, Sequence
from pathlib import Path
from typing import Any

import attrs
import pandas as pd

from famm_core.errors import DataError, listing
from famm_core.protocols.reader import Labelled, TableNotes
from famm_core.reading.files import FILE, FOLDER, Member
from famm_core.reading.ingest import Dataset, Variables
from famm_core.reading.packing import unpack_table
from famm_core.reading.request import Request
from famm_core.reading.sheet import frame_columns
from famm_core.reading.sources import choose_reader, find_reader, reading, run_reader
from famm_core.registry import Registry, keywords

# The core sees to these itself, so every source takes them.
FOR_EVERY_SOURCE = ("na", "text", "decimal")


@attrs.frozen(eq=False)
class Loaded:
    """A source's DataFrame or mapping, and what its reader noted."""

    table: Any
    notes: TableNotes


def load(source: Any, request: Request, *, long: bool = False) -> Loaded:
    """Run the reader that a source needs, if any. Only a `long` table keeps text that the reader has packed."""
    plain = isinstance(source, dict | pd.DataFrame) or (
        isinstance(source, Mapping) and find_reader(source, request.registry) is None
    )
    options = {name: value for name, value in request.options.items() if name not in FOR_EVERY_SOURCE}
    if plain and options:
        raise DataError(f"There is no option {listing(options)} for data that are already in memory.")
    content = source
    if not plain:
        reader = choose_reader(source, request.registry, request.reader)
        content = run_reader(reader, source, request.options, FOR_EVERY_SOURCE)
    if isinstance(content, Labelled) and isinstance(content.values, pd.DataFrame):
        content = content.values
    if not isinstance(content, Mapping | pd.DataFrame):
        content = {request.bare_name: content}
    elif not len(content):
        raise DataError(f"{source.name if isinstance(source, Path) else 'The source'} holds no data.")
    notes = TableNotes() if plain else TableNotes.detach(content)
    if notes.packed and isinstance(content, pd.DataFrame):
        content, notes = unpack_table(content, request if long else None), attrs.evolve(notes, packed=long)
    return Loaded(content, notes)


def entries_of(content: Any, registry: Registry, *, packed: bool = False) -> Dataset:
    """Convert every entry, keeping the faults for whoever uses them. The bytes of a `packed` table stay."""
    data = Dataset()
    if isinstance(content, pd.DataFrame):
        headers, column = frame_columns(content, registry, packed=packed)
    else:
        variables = Variables(content, registry)
        headers, column = list(variables), variables.__getitem__
        if isinstance(content, Dataset):
            data.unlisted, data.unusable = dict(content.unlisted), dict(content.unusable)
            data.notes = content.notes
    for header in headers:
        try:
            data[str(header)] = column(header)
        except DataError as error:
            data.unusable[str(header)] = str(error)
    return data


def for_subjects(source: Any, request: Request) -> Request:
    """Keep the options that hold for every file of a study, and so for its table of subjects too."""
    known = keywords(choose_reader(source, request.registry).read) if isinstance(source, Path) else []
    shared = [*FOR_EVERY_SOURCE, *(["encoding"] if "encoding" in known else [])]
    options = {name: value for name, value in request.options.items() if name in shared}
    return Request(request.registry, options, date_format=request.date_format, transpose=False)


def blocks_of(members: Sequence[Member], request: Request) -> Any:
    """Give the function that reads files block by block."""
    readers = [choose_reader(member.path, request.registry, request.reader) for member in members]
    for member, own in zip(members, readers, strict=True):
        if not hasattr(own, "blocks"):
            raise DataError(
                f"{member.path} cannot be read lazily. Use Parquet; an .npy file is mapped without lazy=."
            )
    return functools.partial(_each_block, list(zip(readers, members, strict=True)))


def _each_block(files: list[tuple[Any, Member]]) -> Iterator[Any]:
    for reader, member in files:
        with reading(member.path):
            blocks = reader.blocks(member.path)
        while True:
            with reading(member.path):
                block = next(blocks, None)
            if block is None:
                break
            yield _with_labels(block, member.labels)


def _with_labels(block: Any, labels: dict[str, Any]) -> Any:
    if not isinstance(block, pd.DataFrame) or block.columns.nlevels > 1:
        return block
    taken = {*block.columns, *block.index.names}
    names = {name: f"{name}_name" if name in taken and name in (FILE, FOLDER) else name for name in labels}
    added = {names[name]: [value] * len(block) for name, value in labels.items() if names[name] not in taken}
    return pd.concat([block, pd.DataFrame(added, block.index)], axis=1) if added else block
