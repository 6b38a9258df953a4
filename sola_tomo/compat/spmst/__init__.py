"""The files and commands of SPMST."""
