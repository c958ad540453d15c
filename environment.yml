# Everything that builds and tests the project, for a machine on which you cannot install packages:
#
#     micromamba create -f environment.yml    # or conda env create -f environment.yml
#     micromamba run -n otmesh run/test       # or run/demo
name: otmesh
channels:
  - conda-forge
  - nodefaults
dependencies:
  - rust >=1.89
  - c-compiler
  - cxx-compiler
  - fortran-compiler
  - openmpi 5.*
  - hdf5 >=1.14 mpi_openmpi_*
  - libnetcdf * mpi_openmpi_*
  - libclang
  - clang
  - pkg-config
  - cmake
  - make
  - git
  - python >=3.11,<3.14
