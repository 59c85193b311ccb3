# Run by CPack on the files that it has staged, to add what Debian's policy asks for.
file(GLOB_RECURSE page ${CPACK_TEMPORARY_DIRECTORY}/*/msgc.1)
set(usr ${CPACK_TEMPORARY_DIRECTORY}/usr)

string(TIMESTAMP date "%a, %d %b %Y %H:%M:%S +0000" UTC)
file(WRITE ${usr}/share/doc/msgc/changelog "msgc (${CPACK_PACKAGE_VERSION}) unstable; urgency=medium

  * Build version ${CPACK_PACKAGE_VERSION} from its source.

 -- ${CPACK_PACKAGE_CONTACT}  ${date}
")

file(WRITE ${usr}/share/lintian/overrides/msgc
"# The library is mostly preloaded, by the command, so the two ship together with the headers.
msgc: package-name-doesnt-match-sonames
msgc: link-to-shared-library-in-wrong-package
")
if(EXISTS ${usr}/lib/libmsgc.so)
  file(APPEND ${usr}/share/lintian/overrides/msgc
"# The build was not configured for the prefix /usr, so its libraries are in no multiarch folder,
# and for those CPack insists on scripts of its own.
msgc: pkg-config-unavailable-for-cross-compilation
msgc: maintscript-calls-ldconfig
")
endif()

execute_process(COMMAND gzip -9n ${page} ${usr}/share/doc/msgc/changelog RESULT_VARIABLE failed)
if(failed)
  message(FATAL_ERROR "gzip failed: ${failed}")
endif()
execute_process(COMMAND chmod -R u=rwX,go=rX ${usr})
