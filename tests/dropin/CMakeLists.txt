# Black-box tests of libmsgc.so.

# The contracts also run on the allocators that they were learnt from, which checks the tests.
find_library(JEMALLOC_LIBRARY jemalloc REQUIRED)
msgc_case_program(malloc_contract malloc_contract.c)
msgc_case_program(new_contract new_contract.cpp)
target_compile_options(new_contract PRIVATE -fsized-deallocation)
foreach(family IN ITEMS malloc new)
  msgc_test_cases(${family} ${family}_contract)
  msgc_test_cases(${family}_on_jemalloc ${family}_contract PRELOAD ${JEMALLOC_LIBRARY}
    EXCEPT "^(glibc|capped|free_sized)_")
  msgc_test_cases(${family}_on_glibc ${family}_contract PRELOAD none EXCEPT "^(capped|free_sized)_")
endforeach()

msgc_case_program(api_cases api.c)
target_link_libraries(api_cases PRIVATE msgc)
msgc_test_cases(api api_cases PRELOAD none)

add_library(dropin_plugin MODULE plugin.c)
add_library(dropin_scenes STATIC scenes.c)
target_link_libraries(dropin_scenes PUBLIC msgc_cases m)
target_compile_definitions(dropin_scenes PUBLIC PLUGIN_PATH="$<TARGET_FILE:dropin_plugin>")
add_dependencies(dropin_scenes dropin_plugin)

function(dropin_suite name)
  msgc_case_program(${name}_cases ${name}.c)
  target_link_libraries(${name}_cases PRIVATE dropin_scenes)
  msgc_test_cases(${name} ${name}_cases)
endfunction()

foreach(suite IN ITEMS hidden evidence codings services misuse fragmentation giving_back
    single_step concurrent)
  dropin_suite(${suite})
endforeach()

# These run again with collections that the pacer starts, and those again in each concurrent way.
# The rule of evidence would keep a victim whose root was missed, so it is off.
foreach(suite IN ITEMS places forms registers mappings scanning stacks threads signals children loader
                       process shapes model)
  dropin_suite(${suite})
  msgc_test_cases(${suite}_automatic ${suite}_cases SOAK ENVIRONMENT CASE_COLLECTS=by_leaking
    OPTIONS leaks=eager)
  msgc_test_cases(${suite}_concurrent ${suite}_cases SOAK ENVIRONMENT CASE_COLLECTS=by_leaking
    OPTIONS leaks=eager,concurrent=1,verify=1 EXCEPT ^small_program_)
  msgc_test_cases(${suite}_snapshot ${suite}_cases SOAK ENVIRONMENT CASE_COLLECTS=by_leaking
    OPTIONS leaks=eager,concurrent=snapshot,verify=1 EXCEPT ^small_program_)
endforeach()

# One library under two names: that of a known hider, and one that only keep= can name.
add_library(known_hider MODULE hider.c)
add_library(own_hider MODULE hider.c)
set_target_properties(known_hider PROPERTIES OUTPUT_NAME fontconfig)
target_compile_definitions(evidence_cases PRIVATE
  KNOWN_HIDER_PATH="$<TARGET_FILE:known_hider>" OWN_HIDER_PATH="$<TARGET_FILE:own_hider>")
add_dependencies(evidence_cases known_hider own_hider)
msgc_test_cases(evidence_concurrent evidence_cases SOAK OPTIONS concurrent=1,verify=1)

add_executable(defines_malloc defines_malloc.c)
target_link_libraries(defines_malloc PRIVATE msgc_warnings ${CMAKE_DL_LIBS})
target_compile_definitions(defines_malloc PRIVATE _GNU_SOURCE)
msgc_test_script(bypass bypass.sh)
