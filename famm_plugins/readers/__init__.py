"""The built-in readers."""

from famm_core.extend import Factories
from famm_plugins.readers.binary import NumpyReader, ParquetReader
from famm_plugins.readers.containers import ArrowReader, FDataReader, PolarsReader, XarrayReader
from famm_plugins.readers.delimited import DelimitedReader
from famm_plugins.readers.r import RReader
from famm_plugins.readers.workbook import WorkbookReader

FACTORIES: Factories = {
    "csv": DelimitedReader,
    "xlsx": WorkbookReader,
    "parquet": ParquetReader,
    "numpy": NumpyReader,
    "r": RReader,
    "polars": PolarsReader,
    "arrow": ArrowReader,
    "xarray": XarrayReader,
    "fdata": FDataReader,
}
