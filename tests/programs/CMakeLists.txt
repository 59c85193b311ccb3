# Programs that know nothing of msgc, compared with themselves on glibc.

msgc_test_script(programs programs.sh)
msgc_test_script(servers servers.sh)
msgc_test_script(cpython cpython.sh)
msgc_test_script(debuggers debuggers.sh)
foreach(suite IN ITEMS programs servers cpython)
  msgc_test_script(${suite}_concurrent ${suite}.sh SOAK OPTIONS concurrent=1,verify=1)
endforeach()

add_executable(leaky leaky.c)
target_link_libraries(leaky PRIVATE msgc_warnings)

msgc_case_program(leaking_server leaking_server.c)
msgc_test_cases(leaking_server leaking_server)
msgc_test_cases(leaking_server_concurrent leaking_server SOAK OPTIONS concurrent=1,verify=1)
