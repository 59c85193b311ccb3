# A project that uses an installed msgc.
cmake_minimum_required(VERSION 3.21)
project(consumer C)

find_package(msgc 0.1 REQUIRED)
foreach(program IN ITEMS calls_msgc leaks_through_libc)
  add_executable(${program} ${program}.c)
  target_link_libraries(${program} PRIVATE msgc::msgc)
endforeach()
