"""Our simulated figures beside those of four published studies: python -m benchmarks.studies"""
