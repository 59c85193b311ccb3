# Everything here is built against Boehm's headers and library. LD_LIBRARY_PATH swaps in ours.
find_library(BOEHM_LIBRARY gc REQUIRED)
find_library(BOEHM_CPP_LIBRARY gccpp REQUIRED)
set(ours LD_LIBRARY_PATH=${PROJECT_BINARY_DIR}/compat)
set(concurrent concurrent=1,verify=1)

add_library(boehm_plugin MODULE plugin.c)
add_executable(boehm_late_loader late_loader.c)

function(boehm_program target)
  msgc_case_program(${target} helpers.c ${ARGN})
  target_compile_definitions(${target} PRIVATE
    GC_THREADS PLUGIN_PATH="$<TARGET_FILE:boehm_plugin>")
  target_link_libraries(${target} PRIVATE ${BOEHM_LIBRARY})
  add_dependencies(${target} boehm_plugin msgc_boehm)
endfunction()

boehm_program(boehm_api allocation_cases.c callback_cases.c control_cases.c debug_cases.c
  finalization_cases.c kind_cases.c root_cases.c size_cases.c thread_cases.c)
boehm_program(boehm_cpp cpp_cases.cpp)
target_link_libraries(boehm_cpp PRIVATE ${BOEHM_CPP_LIBRARY})
boehm_program(boehm_tolerance tolerance_cases.c)
boehm_program(boehm_routed routed_cases.c)
msgc_test_cases(boehm_routed boehm_routed PRELOAD none ENVIRONMENT ${ours} ONLY "^threads_")

foreach(target boehm_api boehm_cpp)
  msgc_test_cases(${target}_on_boehm ${target} PRELOAD none ENVIRONMENT LD_LIBRARY_PATH=)
endforeach()
foreach(target boehm_api boehm_cpp boehm_tolerance)
  msgc_test_cases(${target} ${target} PRELOAD none ENVIRONMENT ${ours})
  msgc_test_cases(${target}_stress ${target} PRELOAD none ENVIRONMENT ${ours} OPTIONS stress=256K
    EXCEPT "^pacing_|^the_reclaim_events_" SOAK)
  msgc_test_cases(${target}_concurrent ${target} PRELOAD none ENVIRONMENT ${ours}
    OPTIONS ${concurrent} EXCEPT "^the_reclaim_events_" SOAK)
endforeach()

msgc_test_script(boehm_library library.sh ENVIRONMENT BOEHM_LIBRARY=${BOEHM_LIBRARY}
  LATE_LOADER=$<TARGET_FILE:boehm_late_loader> API_CASES=$<TARGET_FILE:boehm_api>)

msgc_test_script(boehm_clients_stress clients.sh OPTIONS stress=2M)
msgc_test_script(boehm_clients clients.sh SOAK)
msgc_test_script(boehm_clients_hard_stress clients.sh OPTIONS stress=128K SOAK
  EXCEPT its_own_library)
msgc_test_script(boehm_clients_concurrent clients.sh OPTIONS ${concurrent} SOAK)
