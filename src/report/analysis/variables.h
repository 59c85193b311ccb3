// Names for addresses in static data.
#pragma once

#include "base/text.h"

namespace msgc::report {

// Describes `address` as "variable NAME+OFFSET in PATH" or the like, if it is in a module's data or
// in the caller's thread-local data. Takes the loader's lock.
bool describe_variable(Address address, Text& text);

}  // namespace msgc::report
