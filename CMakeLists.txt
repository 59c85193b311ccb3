cmake_minimum_required(VERSION 3.18)
project(msgc VERSION 0.1.0 LANGUAGES C CXX
  DESCRIPTION "A drop-in conservative mark-and-sweep collector for Linux")

if(NOT CMAKE_SYSTEM_NAME STREQUAL "Linux" OR NOT CMAKE_SYSTEM_PROCESSOR STREQUAL "x86_64")
  message(FATAL_ERROR "msgc supports Linux on x86-64 only")
endif()
# CMake sets this itself from 3.21 on.
string(COMPARE EQUAL "${CMAKE_SOURCE_DIR}" "${PROJECT_SOURCE_DIR}" PROJECT_IS_TOP_LEVEL)
if(PROJECT_IS_TOP_LEVEL AND NOT CMAKE_BUILD_TYPE)
  set(CMAKE_BUILD_TYPE RelWithDebInfo CACHE STRING "Build type" FORCE)
endif()

option(BUILD_TESTING "Build the tests" ${PROJECT_IS_TOP_LEVEL})
option(MSGC_CHECKED "Turn on assertions and validate the heap at every collection" OFF)
option(MSGC_COUNT_LOCKS "Count the uses of the heap's locks, and print the counts at exit" OFF)
option(MSGC_WERROR "Treat compiler warnings as errors" OFF)

set(CMAKE_CXX_STANDARD 20)
set(CMAKE_CXX_STANDARD_REQUIRED ON)
set(CMAKE_EXPORT_COMPILE_COMMANDS ON)

include(GNUInstallDirs)
include(cmake/Libraries.cmake)
include(cmake/Install.cmake)
include(cmake/Boehm.cmake)
include(cmake/Command.cmake)
include(cmake/Package.cmake)

if(BUILD_TESTING AND PROJECT_IS_TOP_LEVEL)
  enable_testing()
  add_subdirectory(tests)
endif()
