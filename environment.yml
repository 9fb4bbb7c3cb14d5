name: gpucs
channels:
  - conda-forge
dependencies:
  - python>=3.11
  - pip
  - pip:
      - .[cec,compiler,dask] # `compiler` is Zig's, which gpucs uses on every system
