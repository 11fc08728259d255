"""The built-in readers. Each imports its library only when a file of its kind is read."""

from famm_core.extend import Factories
from famm_plugins.readers.binary import NumpyReader, ParquetReader
from famm_plugins.readers.containers import ArrowReader, FDataReader, PolarsReader, XarrayReader
from famm_plugins.readers.nested.hdf5 import Hdf5Reader
from famm_plugins.readers.nested.json_text import JsonReader
from famm_plugins.readers.nested.matlab import MatlabReader
from famm_plugins.readers.r.reader import RReader
from famm_plugins.readers.statistical import SasReader, SpssReader, StataReader
from famm_plugins.readers.tables.delimited import DelimitedReader
from famm_plugins.readers.tables.workbook import OtherWorkbookReader, WorkbookReader

FACTORIES: Factories = {
    "csv": DelimitedReader,
    "xlsx": WorkbookReader,
    "xls": OtherWorkbookReader,
    "parquet": ParquetReader,
    "numpy": NumpyReader,
    "r": RReader,
    "matlab": MatlabReader,
    "hdf5": Hdf5Reader,
    "json": JsonReader,
    "stata": StataReader,
    "spss": SpssReader,
    "sas": SasReader,
    "polars": PolarsReader,
    "arrow": ArrowReader,
    "xarray": XarrayReader,
    "fdata": FDataReader,
}
