# What must be compiled with the host's own tools: the Fortran modules, and the link to MPI. The source tree and the
# installed package both use this.

function(amrpoisson_choose_kind result)
  if(AMRPOISSON_STATIC)
    set(${result} static PARENT_SCOPE)
  else()
    set(${result} shared PARENT_SCOPE)
  endif()
endfunction()

# Adds amrpoisson::fortran, from the sources in a folder, if the project has enabled Fortran.
function(amrpoisson_add_fortran folder)
  if(CMAKE_Fortran_COMPILER_LOADED AND NOT TARGET amrpoisson::fortran)
    set(modules ${CMAKE_CURRENT_BINARY_DIR}/amrpoisson_modules)
    add_library(amrpoisson_fortran STATIC EXCLUDE_FROM_ALL ${folder}/amrpoisson.f90 ${folder}/amrpoisson_mpi.f90)
    add_library(amrpoisson::fortran ALIAS amrpoisson_fortran)
    set_target_properties(amrpoisson_fortran PROPERTIES
      Fortran_MODULE_DIRECTORY ${modules} Fortran_FORMAT FREE POSITION_INDEPENDENT_CODE ON)
    target_include_directories(amrpoisson_fortran PUBLIC ${modules})
    target_link_libraries(amrpoisson_fortran PUBLIC amrpoisson::amrpoisson)
  endif()
endfunction()

# As a function, it leaves the host's own MPI variables alone.
function(amrpoisson_find_mpi result)
  set(MPI_C_FOUND OFF)
  if(AMRPOISSON_MPI OR NOT DEFINED AMRPOISSON_MPI)
    find_package(MPI QUIET COMPONENTS C)
  endif()
  set(${result} ${MPI_C_FOUND} PARENT_SCOPE)
endfunction()
