# libmsgc.so as a guest in other people's programs: its wrappers of libc, and its options.

msgc_case_program(guest_cases beside.c transfers.c waits.c)
msgc_test_cases(guest guest_cases)
