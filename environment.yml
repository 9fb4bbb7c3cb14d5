name: gpucs
channels:
  - conda-forge
dependencies:
  - python>=3.11
  - cxx-compiler # for the compiled path on a CPU
  - pip
  - pip:
      - .[cec,dask]
