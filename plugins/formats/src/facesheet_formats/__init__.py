"""FITS, MATLAB, HDF5, TIFF and Zygo files."""
