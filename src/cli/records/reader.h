// Reading a record, which may be damaged or hostile.
#pragma once

#include <string_view>

#include "cli/records/record.h"

namespace msgc::cli {

// These throw an Error that says what is wrong.
Record parse_record(std::string_view bytes);
Record load_record(const std::string& path);

}  // namespace msgc::cli
