"""The folder that `export-c` writes: the translated core, its CAN code, vectors and examples."""
