# compat/libgc.so.1, which stands in for Boehm's library. It stays in a folder of its own, so that
# only a program that is pointed at it uses it.

msgc_add_face(msgc_boehm boehm)
set_target_properties(msgc_boehm PROPERTIES
  OUTPUT_NAME gc SOVERSION 1 LIBRARY_OUTPUT_DIRECTORY ${PROJECT_BINARY_DIR}/compat)

install(TARGETS msgc_boehm LIBRARY DESTINATION ${CMAKE_INSTALL_LIBDIR}/msgc/compat NAMELINK_SKIP)
