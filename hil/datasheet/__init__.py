"""Reading the tables that `estimator.datasheet` builds a cell from."""
