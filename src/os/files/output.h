#pragma once

#include <string_view>

namespace msgc::os {

// Returns 0 if all of it was written, or else an error number. Raises neither SIGPIPE nor SIGXFSZ.
int write_or_fail(int descriptor, std::string_view bytes);
inline bool write_all(int descriptor, std::string_view bytes) {
  return write_or_fail(descriptor, bytes) == 0;
}
// The program's, whichever table of descriptors the caller has.
bool write_to_standard_error(std::string_view bytes);

}  // namespace msgc::os
