# libmsgc.so as a guest in other people's programs: its wrappers of libc, its neighbours in the
# process, and its options.

add_library(guest_plugin MODULE plugin.c)
add_library(guest_cxx_plugin MODULE cxx_plugin.cpp)
target_link_libraries(guest_plugin PRIVATE ${CMAKE_DL_LIBS})
set_target_properties(guest_plugin PROPERTIES BUILD_RPATH $ORIGIN)
add_library(guest_early SHARED early.c)
set_target_properties(guest_plugin guest_cxx_plugin PROPERTIES LIBRARY_OUTPUT_DIRECTORY plugins)

msgc_case_program(guest_cases
  actions.c advice.c beside.c cgroup.c credentials.c files.c kernel.c neighbours.c pages.c restarts.c
  rings.c sandbox.c transfers.c waits.c)
target_compile_definitions(guest_cases PRIVATE
  GUEST_PLUGIN="$<TARGET_FILE:guest_plugin>" GUEST_CXX_PLUGIN="$<TARGET_FILE:guest_cxx_plugin>")
target_link_libraries(guest_cases PRIVATE guest_early)
add_dependencies(guest_cases guest_plugin guest_cxx_plugin)
msgc_test_cases(guest guest_cases)
msgc_test_script(guest other_clocks.sh)

msgc_case_program(guest_bystander bystander.c)
msgc_test_cases(guest.bystander guest_bystander)

add_executable(guest_hiding_program hiding_program.c)
target_compile_definitions(guest_hiding_program PRIVATE _GNU_SOURCE)
target_compile_options(guest_hiding_program PRIVATE -fno-builtin)
target_link_libraries(guest_hiding_program PRIVATE msgc_warnings ${CMAKE_DL_LIBS})
msgc_test_script(guest names.sh ENVIRONMENT HIDING_PROGRAM=$<TARGET_FILE:guest_hiding_program>)

msgc_case_program(guest_operators replaced_operators.cpp)
target_compile_options(guest_operators PRIVATE -fsized-deallocation
  $<$<CXX_COMPILER_ID:GNU>:-Wno-sized-deallocation -Wno-mismatched-new-delete>)
msgc_test_cases(guest.operators guest_operators)

msgc_case_program(guest_jemalloc jemalloc.c)
target_link_libraries(guest_jemalloc PRIVATE jemalloc)
msgc_test_cases(guest.mallocx guest_jemalloc)
msgc_test_cases(guest.mallocx_on_jemalloc guest_jemalloc PRELOAD none EXCEPT ^msgc_)

add_executable(guest_leaver leaver.c)
target_compile_definitions(guest_leaver PRIVATE _GNU_SOURCE)
target_link_libraries(guest_leaver PRIVATE msgc_warnings msgc_old_system)
msgc_test_script(guest.statistics statistics.sh)
