"""Networks given as a table of branches: in CSV, text or Excel, or as the matrices of a MATLAB file."""
