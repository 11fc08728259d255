"""Files of named objects that may hold one another: MATLAB, HDF5 and JSON."""
