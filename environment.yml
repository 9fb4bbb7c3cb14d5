name: gpucs
channels:
  - conda-forge
dependencies:
  - python>=3.11,<3.14 # the newest Python often has no wheels yet of torch and others
  - pip
  - pip:
      - .[cec,compiler,dask] # `compiler` is Zig's, which gpucs uses on every system
