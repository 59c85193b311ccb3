set(MSGC_SUITES "" CACHE STRING "The folders of tests to build; all if this is empty")

include(support/Cases.cmake)

set(suites ${MSGC_SUITES})
if(NOT suites)
  find_package(GTest REQUIRED)
  include(GoogleTest)
  file(GLOB suites CONFIGURE_DEPENDS */CMakeLists.txt)
  list(TRANSFORM suites REPLACE "/CMakeLists.txt$" "")
endif()
foreach(suite IN LISTS suites)
  add_subdirectory(${suite})
endforeach()
