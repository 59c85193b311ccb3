# Run by CPack on the files that it has staged.
file(GLOB_RECURSE pages ${CPACK_TEMPORARY_DIRECTORY}/*/msgc.1)
foreach(page IN LISTS pages)
  execute_process(COMMAND gzip -9n ${page} COMMAND_ERROR_IS_FATAL ANY)
endforeach()
