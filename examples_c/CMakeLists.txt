cmake_minimum_required(VERSION 3.18)
project(amrpoisson_c_examples C)

if(NOT TARGET amrpoisson::amrpoisson)
  add_subdirectory(.. amrpoisson)
endif()

foreach(example beam bunch tree)
  add_executable(${example} ${example}.c)
  target_link_libraries(${example} PRIVATE amrpoisson::amrpoisson m)
  add_test(NAME example_${example} COMMAND ${example})
endforeach()

add_executable(injector injector.c)
target_link_libraries(injector PRIVATE amrpoisson::amrpoisson m)
add_test(NAME example_injector COMMAND injector compare)

if(TARGET amrpoisson::mpi)
  add_executable(slabs slabs.c)
  target_link_libraries(slabs PRIVATE amrpoisson::mpi m)
endif()
