#pragma once

#include <string_view>

namespace msgc::os {

// Returns whether all of it was written. Raises neither SIGPIPE nor SIGXFSZ.
bool write_all(int descriptor, std::string_view bytes);
// The program's, whichever table of descriptors the caller has.
bool write_to_standard_error(std::string_view bytes);

}  // namespace msgc::os
