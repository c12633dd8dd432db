# The library beside its peers. The library is the ordinary build; the peers' own loops get every optimisation.
cmake_minimum_required(VERSION 3.18)
project(amrpoisson_benches C)
include(../cmake/strict.cmake)
add_subdirectory(.. amrpoisson)

find_package(MPI REQUIRED COMPONENTS C)
find_package(OpenMP REQUIRED COMPONENTS C)
find_path(HYPRE_INCLUDE HYPRE_struct_ls.h PATH_SUFFIXES hypre REQUIRED)
find_library(HYPRE_LIBRARY HYPRE REQUIRED)
find_library(FFTW_LIBRARY fftw3 REQUIRED)
find_library(FFTW_THREADS fftw3_omp REQUIRED)

add_executable(bench main.c machine.c workloads.c library.c hypre_struct.c fftw.c tree.c facets.c particles.c regrid.c
  on_ranks.c profile.c line.c many_patches.c beam.c)
target_compile_options(bench PRIVATE -O3 -march=native)
target_include_directories(bench SYSTEM PRIVATE ${HYPRE_INCLUDE})
target_link_libraries(bench PRIVATE amrpoisson::mpi ${HYPRE_LIBRARY} ${FFTW_THREADS} ${FFTW_LIBRARY}
  MPI::MPI_C OpenMP::OpenMP_C m)

# The figures of the manual.
add_executable(figures figures.c plot.c)
target_link_libraries(figures PRIVATE amrpoisson::amrpoisson m)
