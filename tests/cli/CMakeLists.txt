# The msgc command, and the reports that the library keeps for it.

add_executable(why_alive_cases why_alive.c)
target_link_libraries(why_alive_cases PRIVATE msgc_cases msgc)
msgc_test_cases(why_alive why_alive_cases PRELOAD none)

if(NOT TARGET msgc_command)
  return()
endif()

add_executable(cli_parts_test parts_test.cpp)
target_compile_definitions(cli_parts_test PRIVATE
  FIXTURE="${CMAKE_CURRENT_SOURCE_DIR}/version-1.record")
target_link_libraries(cli_parts_test PRIVATE msgc_command_parts msgc_core GTest::gtest_main)
gtest_discover_tests(cli_parts_test TEST_PREFIX cli.)

# Programs to run the command on. They have no frame pointers, and make every call that they show.
add_library(cli_subject INTERFACE)
target_compile_definitions(cli_subject INTERFACE _GNU_SOURCE)
target_compile_options(cli_subject INTERFACE -g -fomit-frame-pointer -fno-builtin)
target_link_libraries(cli_subject INTERFACE msgc_warnings)

add_executable(lose programs/lose.c)
add_executable(lose_objects programs/lose_objects.cpp)
add_executable(hide programs/hide.c)
add_executable(grow programs/grow.c)
add_executable(owners programs/owners.cpp)
add_executable(allocators programs/allocators.c)
add_executable(annotated programs/annotated.c)
add_executable(own_malloc programs/own_malloc.c)
add_executable(gc_client programs/gc_client.c)
target_link_libraries(gc_client PRIVATE gc)
add_library(first_plugin MODULE programs/plugin.c)
target_compile_definitions(first_plugin PRIVATE LOSE=lose_in_first SIZE=1111)
add_library(other_plugin MODULE programs/plugin.c)
target_compile_definitions(other_plugin PRIVATE LOSE=lose_in_other SIZE=222)
foreach(subject IN ITEMS lose lose_objects hide grow owners allocators annotated own_malloc
    gc_client first_plugin other_plugin)
  target_compile_options(${subject} PRIVATE -O2)
  target_link_libraries(${subject} PRIVATE cli_subject)
endforeach()

foreach(subject IN ITEMS grow owners allocators)
  target_link_libraries(${subject} PRIVATE -pthread ${CMAKE_DL_LIBS})
endforeach()

add_executable(lose_unoptimised programs/lose.c)
target_compile_options(lose_unoptimised PRIVATE -O0)
target_link_libraries(lose_unoptimised PRIVATE cli_subject)
target_link_options(lose_unoptimised PRIVATE -no-pie)

foreach(command IN ITEMS run check leaks report coverage growth formats entries services)
  msgc_test_script(cli.${command} ${command}.sh)
endforeach()
# What is shipped is the release build.
if(NOT MSGC_CHECKED)
  msgc_test_script(shipping shipping.sh)
endif()
