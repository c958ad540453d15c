# Defines otmesh::otmesh for C and C++, and otmesh::fortran. Both bring MPI with them.
include(CMakeFindDependencyMacro)
find_dependency(MPI)
get_filename_component(_otmesh_prefix "${CMAKE_CURRENT_LIST_DIR}/../../.." ABSOLUTE)

if(NOT TARGET otmesh::otmesh)
  add_library(otmesh::otmesh SHARED IMPORTED)
  set_target_properties(otmesh::otmesh PROPERTIES
    IMPORTED_LOCATION "${_otmesh_prefix}/lib/libotmesh${CMAKE_SHARED_LIBRARY_SUFFIX}"
    INTERFACE_INCLUDE_DIRECTORIES "${_otmesh_prefix}/include"
    INTERFACE_LINK_LIBRARIES "$<TARGET_NAME_IF_EXISTS:MPI::MPI_C>;$<TARGET_NAME_IF_EXISTS:MPI::MPI_CXX>")
endif()

if(NOT TARGET otmesh::fortran AND TARGET MPI::MPI_Fortran AND EXISTS "${_otmesh_prefix}/lib/libotmesh_fortran.a")
  add_library(otmesh::fortran STATIC IMPORTED)
  set_target_properties(otmesh::fortran PROPERTIES
    IMPORTED_LOCATION "${_otmesh_prefix}/lib/libotmesh_fortran.a"
    INTERFACE_LINK_LIBRARIES "otmesh::otmesh;MPI::MPI_Fortran")
endif()
