cmake_minimum_required(VERSION 3.16)
project(coupling C Fortran)
find_package(otmesh 0.1 REQUIRED)

add_executable(from_c main.c)
target_link_libraries(from_c otmesh::otmesh)

add_executable(from_fortran main.f90)
target_link_libraries(from_fortran otmesh::fortran)
